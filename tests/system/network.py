"""Builds a case's network from namespaces, veths and bridges, and runs bier on it."""
import collections
import concurrent.futures
import ipaddress
import json
import os

from support.net import Agent, Namespace
from support.site import NO_MULTICAST

from .draw import network_of, node_of, on_nic, running, subdomain_of

FABRIC_MAC = "02:00:00:00:fa:00"
# All namespaces share the kernel's room for 1,024 neighbours that it resolves by itself.
MOST_RESOLVED = 9


def is_v6(case):
    return ":" in next(iter(case["nodes"].values()))["address"]


def shortest_first_hops(links, root):
    """The link by which `root` reaches each other node."""
    first, waiting = {root: None}, collections.deque([root])
    while waiting:
        near = waiting.popleft()
        for link in (link for link in links if near in link["ends"]):
            for far in (end for end in link["ends"] if end not in first):
                first[far] = first[near] or link
                waiting.append(far)
    del first[root]
    return first


def interface_of(link, name):
    return "lan" if "lan" in link else "to" + far_end(link, name)


def far_end(link, name):
    return next(end for end in link["ends"] if end != name)


def mac_of(name, link=None):
    number = int(name[1:])
    other = 255 if not link or "lan" in link else int(far_end(link, name)[1:])
    return f"02:00:00:{number >> 8:02x}:{number & 255:02x}:{other:02x}"


def file_of(case):
    """A cluster that needs no settings gets a plain list."""
    entries = []
    for name, node in case["nodes"].items():
        entry = {"zone": node["zone"]} if "zone" in node else {}
        if "access" in node.get("runs", {}):
            entry["access"] = "veth*"
        if networks := node.get("runs", {}).get("networks"):
            entry["access"] = ["veth*", *({"name": network, "network": network} for network in networks)]
        if "runs" in node and "boundary" in case:
            entry["boundary"] = case["boundary"]
        entries.append((name, node, entry))
    flows = [
        {
            "group": flow["group"] + ("/127" if ":" in flow["group"] else "/31") * (flow.get("range", False)),
            "ingress": flow["ingress"],
            "receivers": flow["receivers"],
        }
        for flow in case["flows"]
    ]
    for flow in flows:
        if "/" in flow["group"]:
            flow["group"] = str(ipaddress.ip_network(flow["group"], strict=False))
    keys = {**case["settings"], **({"flows": flows} if flows else {})}
    simple = all(isinstance(value, str) for _, _, entry in entries for value in entry.values())
    if case["kind"] == "cluster" and not keys and simple:
        return "".join(
            " ".join([node["address"], name, *(f"{key}={value}" for key, value in entry.items())]) + "\n"
            for name, node, entry in entries
        )
    if case["kind"] == "cluster":
        return json.dumps({"hosts": [{"address": n["address"], "name": name, **e} for name, n, e in entries], **keys})
    nodes = [{"id": name, "prefix": n["address"], **n.get("keys", {"bier": False}), **e} for name, n, e in entries]
    links = [
        {
            key + suffix: value
            for key, name in zip(("source", "target"), link["ends"])
            for suffix, value in (("", name), ("_if", interface_of(link, name)), ("_mac", mac_of(name, link)))
        }
        for link in case["links"]
    ]
    return json.dumps({"nodes": nodes, "links": links, **keys})


class Network:
    def __init__(self, stack, folder, case, builds):
        self.stack, self.folder, self.case = stack, folder, case
        self.places, self.agents, self.commands = {}, {}, collections.defaultdict(list)
        self.binaries = {
            name: builds.release if "release" in case and not on_nic(case, name) else builds.current
            for name in running(case)
        }
        self.datapaths = {name: case["nodes"][name]["runs"]["datapath"] for name in running(case)}
        self.need_gro = []
        (self.wire_cluster if case["kind"] == "cluster" else self.wire_routers)()
        for name in running(case):
            self.wire_containers(name, case["nodes"][name]["runs"].get("access"))
            for network in case["nodes"][name]["runs"].get("networks", []):
                self.wire_container(f"{name}/{network}", network, 2, 1500)
            self.write(name, file_of(case))
        self.configure()
        for place, interface in self.need_gro:
            self[place].run("ethtool", "-K", interface, "gro", "on")

    def __getitem__(self, place):
        if place not in self.places:
            self.places[place] = Namespace(self.stack)
            # Or the kernel would drop a datagram whose fragments came among many of another's.
            self.places[place].sysctl("ipv4/ipfrag_max_dist", 0)
        return self.places[place]

    def interface(self, place):
        """On which a program at that place gets its multicast."""
        return "bier0" if place == node_of(place) and not on_nic(self.case, place) else "eth0"

    def link(self, place):
        """Containers on one bridge share a link, and may see each other's packets."""
        access = self.case["nodes"][node_of(place)]["runs"].get("access", {})
        bridged = place != node_of(place) and not network_of(place) and access["bridge"]
        return node_of(place) + "/bridge" if bridged else place

    def is_snooped(self, place, group):
        node, number = place.split("/")
        return f" port veth{number} grp {group} " in self[node].run("bridge", "mdb", "show").out

    def veth(self, a, a_name, b, b_name, mtu, a_mac=None, b_mac=None):
        macs = [f"address {mac}" if mac else "" for mac in (a_mac, b_mac)]
        self.commands[None].append(
            f"link add {a_name} netns {self[a].name} mtu {mtu} {macs[0]} type veth"
            f" peer name {b_name} netns {self[b].name} mtu {mtu} {macs[1]}"
        )
        self.commands[a].append(f"link set {a_name} up")
        self.commands[b].append(f"link set {b_name} up")

    def plug(self, name, interface, mac, port, bridge, mtu):
        """Into the fabric. XDP can send to a veth only if its peer has GRO."""
        self.veth(name, interface, "fabric", port, mtu, mac, None if bridge else FABRIC_MAC)
        self.commands["fabric"] += [f"link set {port} master {bridge}"] if bridge else []
        self.need_gro += [("fabric", port)] * (self.datapaths.get(name, "tc") != "tc")

    def add_bridge(self, name):
        self.commands["fabric"].append(f"link add {name} address {FABRIC_MAC} up type bridge mcast_snooping 0")

    def configure(self):
        self["fabric"].ip(*self.commands.pop(None, ["link set lo up"]))
        for place, commands in self.commands.items():
            self[place].ip(*commands)
        self.commands.clear()

    def wire_cluster(self):
        v6, switched = is_v6(self.case), self.case["fabric"] != "router"
        gateway = "fe80::1" if v6 else "169.254.255.254"
        if switched:
            self.add_bridge("br0")
            self["fabric"].run("nft", "-f", "-", stdin=NO_MULTICAST * (self.case["fabric"] == "switch"))
        else:
            self["fabric"].sysctl("ipv6/conf/all/forwarding" if v6 else "ipv4/ip_forward", 1)
            self.commands["fabric"].append(f"route add blackhole {'fd20::/16' if v6 else '10.0.0.0/8'}")
        for name in running(self.case):
            address = self.case["nodes"][name]["address"]
            self.plug(name, "eth0", mac_of(name), name, "br0" if switched else None, self.case["mtu"])
            if on_nic(self.case, name):  # as on any LAN, programs need a source and a route
                self.commands[name] += [f"addr add 10.99.0.{int(name[1:]) + 1}/24 dev eth0"] * v6
                self.commands[name] += ["route add default dev eth0"] * (v6 or switched)
            if switched:
                self.commands[name].append(f"addr add {address}/{64 if v6 else 8} dev eth0")
                self.introduce(name, self.case["nodes"])
                continue
            self.commands[name] += [
                f"addr add {address} dev eth0",
                f"neigh add {gateway} lladdr {FABRIC_MAC} dev eth0",
                f"route add {'::/0' if v6 else '0.0.0.0/0'} via {gateway} dev eth0 onlink",
            ]
            self.commands["fabric"] += [
                f"route add {address} dev {name}",
                f"neigh add {address} lladdr {mac_of(name)} dev {name}",
            ]

    def introduce(self, name, nodes):
        """The switch itself stands in for the hosts that do not run, so that their copies can be seen."""
        resolved = len(running(self.case)) <= MOST_RESOLVED
        self.commands[name] += [
            f"neigh replace {node['address']} lladdr {mac_of(other) if 'runs' in node else FABRIC_MAC} dev eth0"
            for other, node in nodes.items()
            if other != name and not (resolved and "runs" in node)
        ]

    def wire_routers(self):
        nodes, links, on_lan = self.case["nodes"], self.case["links"], set()
        for name in nodes:
            for key in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
                self[name].sysctl(key, 1)
            for which in ("all", "default"):
                self[name].sysctl(f"ipv6/conf/{which}/seg6_enabled", int("bi6" in subdomain_of(self.case)))
            number = int(name[1:]) + 1
            self.commands[name] += [f"addr add {a} dev lo" for a in (f"10.20.0.{number}", f"fd20::{number}")]
        self.add_bridge("lan")
        for link in links:
            a, b = link["ends"]
            if "lan" in link:
                for name in {a, b} - on_lan:
                    self.plug(name, "lan", mac_of(name), name, "lan", 1500)
                on_lan |= {a, b}
            elif link["switched"]:
                self.add_bridge(a + b)
                for name in (a, b):
                    port = f"{name}-{far_end(link, name)}"
                    self.plug(name, interface_of(link, name), mac_of(name, link), port, a + b, link["mtu"])
            else:
                self.veth(a, f"to{b}", b, f"to{a}", link["mtu"], mac_of(a, link), mac_of(b, link))
                self.need_gro += [(name, interface_of(link, name)) for name in (a, b) if name not in self.datapaths]
        for name in nodes:
            self.route(name)

    def route(self, name):
        """Static unicast routes, for tunnels."""
        for other, link in shortest_first_hops(self.case["links"], name).items():
            peer, interface = far_end(link, name), interface_of(link, name)
            gateway = f"fe80::{int(peer[1:]) + 1}"
            self.commands[name] += [
                f"addr replace fe80::{int(name[1:]) + 1}/64 dev {interface}",
                f"neigh replace {gateway} lladdr {mac_of(peer, link)} dev {interface}",
                f"route replace {self.case['nodes'][other]['address']} via inet6 {gateway} dev {interface}",
            ]

    def wire_container(self, place, interface, host_part, mtu):
        number = int(node_of(place)[1:])
        self.veth(node_of(place), interface, place, "eth0", mtu)
        self.commands[place] += [
            f"addr add 172.17.{number}.{host_part}/24 dev eth0",
            f"addr add fd17:{number}::{host_part}/64 dev eth0",
            "route add default dev eth0",
        ]

    def wire_containers(self, name, access):
        if not access:
            return
        if access["bridge"]:
            self.commands[name].append(f"link add docker0 mtu {access['mtu']} up type bridge")
        for n in range(1, 1 + access["containers"]):
            self.wire_container(f"{name}/{n}", f"veth{n}", n + 1, access["mtu"])
            self.commands[name] += [f"link set veth{n} master docker0"] * access["bridge"]

    def write(self, name, text):
        """Each node has a file of its own, so that they can change one at a time."""
        (self.folder / "new").write_text(text)
        (self.folder / "new").rename(self.folder / name)

    def start(self, name):
        options = ["--datapath", self.datapaths[name]]
        if self.datapaths[name] == "xdp" and "cpus" in self.case["nodes"][name]["runs"]:
            options += ["--cpus", ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))]
        options += ["--local", "nic"] * on_nic(self.case, name)
        node = name if self.case["kind"] == "routers" else None
        self.agents[name] = Agent(self[name], self.folder / name, node, *options, binary=self.binaries[name])

    def start_all(self):
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            list(pool.map(self.start, running(self.case)))

    def ask(self, name, *argv):
        return json.loads(self[name].run(self.binaries[name], *argv, "--json", status=None).stdout)
