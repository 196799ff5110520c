"""Routers whose files name only themselves: BGP gives the ids and labels, and the kernel the next hops."""
import json
import subprocess
import time

import pytest

from support import bgp
from support.bgp import Bird, frr_command, shown
from support.lab import datagram_stream, numbers
from support.net import Agent, connect
from support.run import bier_json, wait_for
from support.site import assert_served, wait_for_delivery

GROUP, REFLECTOR = "239.1.1.1", "10.20.0.200"


def start_reflector(site, names, family="ipv4"):
    """On a management network, apart from the links that carry BIER."""
    site["rr"].ip("link add br0 up type bridge", f"addr add {REFLECTOR}/24 dev br0")
    for n, name in enumerate(names, 1):
        connect(site["rr"], name, site[name], "mgmt", gro=False)
        site["rr"].ip(f"link set {name} master br0")
        site[name].ip(f"addr add 10.20.0.{n}/24 dev mgmt")
    Bird(site["rr"], site.file.parent, REFLECTOR, "10.20.0.0/24", family=family)


def start_router(site, name, prefix, neighbors, encap="mpls", options=(), **keys):
    node = {"id": name, "prefix": prefix, "core": [f"to{other}" for other in neighbors], **keys}
    top = {"subdomains": [{"underlay": "kernel", "encap": encap}], "nodes": [node]}
    return bgp.start(site[name], site.file.parent, [REFLECTOR], top, options)


def ways(router, bfr_id):
    """The neighbours that lead to a BFER, in all ECMP tables, and whether by a tunnel."""
    members = [member for group in router.json("show")["groups"] for table in group["tables"] for member in table]
    return {(m["neighbor"], bool(m.get("tunnel"))) for m in members if bfr_id in m["bfr_ids"] and m.get("neighbor")}


def start_frr(namespace, folder, number, prefix, neighbors):
    """BGP unnumbered with BFD. Returns the processes."""
    folder.mkdir()
    peers = "".join(f"neighbor to{other} interface peer-group fabric\n" for other in neighbors)
    files = {
        # With nexthop objects, FRR 8.4 does not put a link that has come back into the kernel's ECMP routes again.
        "zebra": "no zebra nexthop kernel enable\n",
        "bfdd": "bfd\nprofile fast\ntransmit-interval 600\nreceive-interval 600\n",
        "bgpd": f"""router bgp {number}\nbgp router-id {prefix}\nno bgp ebgp-requires-policy
            bgp bestpath as-path multipath-relax\nneighbor fabric peer-group\nneighbor fabric remote-as external
            neighbor fabric bfd\nneighbor fabric bfd profile fast\nneighbor fabric timers connect 1\n{peers}
            address-family ipv4 unicast\nnetwork {prefix}/32\n""",
    }
    processes = []
    for daemon, text in files.items():
        (folder / daemon).write_text(text)
        with open(folder / f"{daemon}.log", "w") as log:
            command = frr_command(daemon, folder, "-f", folder / daemon)
            processes.append(namespace.start(*command, cwd=folder, stdout=log, stderr=subprocess.STDOUT))
        wait_for((folder / "run/frr" / f"{daemon}.vty").exists)
    return processes


def test_a_leaf_spine_fabric_under_frr(site, tmp_path):
    leaves, spines = {f"L{n}": f"10.0.0.{n}" for n in (1, 2, 3)}, {f"S{n}": f"10.0.1.{n}" for n in (1, 2)}
    site.wire(" ".join(f"{leaf}-{spine}" for leaf in leaves for spine in spines))
    start_reflector(site, [*leaves, *spines])
    frr, agents = {}, {}
    for n, (name, prefix) in enumerate({**leaves, **spines}.items(), 1):
        others = spines if name in leaves else leaves
        site[name].ip(f"addr add {prefix}/32 dev lo")
        site[name].sysctl("ipv4/ip_forward", 1)
        site[name].sysctl("ipv6/conf/all/forwarding", 1)
        frr[name] = start_frr(site[name], tmp_path / name, 65100 + n * (name in leaves), prefix, others)
        labels = {"bift_ids": [{"base": 1000 * n}]}
        agents[name] = start_router(site, name, prefix, others, bfr_id=n * (name in leaves), **labels)
    both = {(prefix, False) for prefix in spines.values()}
    wait_for(lambda: ways(site["L1"], 2) == ways(site["L1"], 3) == ways(site["L2"], 1) == both, 30)
    assert ways(site["S1"], 2) == {("10.0.0.2", False)}
    sender, listeners = site["L1"].sender(GROUP), [site[name].listen(GROUP) for name in ("L2", "L3")]
    assert_served(sender, listeners)

    def sent():
        links = json.loads(site["L1"].run("ip", "-j", "-s", "link").out)
        return {link["ifname"][2:]: link["stats64"]["tx"]["bytes"] for link in links if link["ifname"][2:] in spines}

    def spine_in_use():
        """One copy leaves the leaf, and the spine makes the second."""
        for listener in listeners:
            listener.take(quiet=0)
        before = sent()
        for _ in range(100):
            sender.send(bytes(1000))
        assert [len(listener.take(100)) for listener in listeners] == [100, 100]
        copies = {spine: (count - before[spine]) // 100000 for spine, count in sent().items()}
        assert sorted(copies.values()) == [0, 1]
        return max(copies, key=copies.get)

    def recover_from(harm, repaired):
        """Returns how many datagrams the worse receiver loses."""
        with datagram_stream(sender) as stream:
            harm()
            wait_for(repaired)  # BGP's own hold time is three minutes
            time.sleep(0.5)
        got = [numbers(listener) for listener in listeners]
        assert all(len(set(one)) == len(one) and stream.sent - 1 in one for one in got)
        return stream.sent - min(map(len, got))

    def restart():
        for name in ("L1", spine):
            agents[name].stop()
            agents[name] = Agent(site[name], agents[name].file)

    def only_the_other():
        return ways(site["L1"], 2) == both - {(spines[spine], False)}

    spine = spine_in_use()
    assert recover_from(restart, lambda: ways(site["L1"], 2) == both) == 0
    recover_from(lambda: site[spine].ip("link set toL1 down"), only_the_other)
    site[spine].ip("link set toL1 up")
    wait_for(lambda: ways(site["L1"], 2) == ways(site["L1"], 3) == both, 30)
    wait_for(lambda: ways(site[spine], 2) == {("10.0.0.2", False)})
    spine = spine_in_use()

    def bfd_is_up():
        peers = site["L1"].run("vtysh", "--vty_socket", tmp_path / "L1/run/frr", "-c", "show bfd peers json").out
        return [peer["status"] for peer in json.loads(peers)] == ["up", "up"]

    def kill_spine():
        """Its links keep their carrier, and its BGP sessions are not closed, so only a timer can tell."""
        site[spine].run("nft", "add table inet t { chain c { type filter hook output priority 0; policy drop; }; }")
        for process in frr[spine]:
            process.kill()
        agents[spine].kill()
        site[spine].sysctl("ipv4/ip_forward", 0)
        site[spine].bier("detach")

    def routes_have_moved():
        return f"to{spine}" not in site["L1"].run("ip", "route", "show", "10.0.0.2").out and only_the_other()

    wait_for(bfd_is_up, 20)
    recover_from(kill_spine, routes_have_moved)
    assert spine_in_use() != spine


@pytest.mark.parametrize("v6,encap,ubier", [(False, "mpls", False), (False, "mpls", "only"), (True, "ethernet", False)])
def test_a_next_hop_that_is_no_bfr_is_tunnelled_past(site, v6, encap, ubier):
    """A - M - B, where M routes IP, and only later runs bier."""
    address, subnet = ("fd00:{}::{}".format, 64) if v6 else ("10.0.{}.{}".format, 24)
    a, b, m = (address(9, n) for n in (1, 2, 9))
    site.wire("A-M M-B")
    start_reflector(site, "AMB", "ipv6" if v6 else "ipv4")
    site["M"].sysctl("ipv6/conf/all/forwarding" if v6 else "ipv4/ip_forward", 1)
    site["M"].ip(f"addr add {m} dev lo")
    for n, (name, prefix) in enumerate(zip("AB", (a, b)), 1):
        site[name].ip(f"addr add {prefix} dev lo", f"addr add {address(n, 1)}/{subnet} dev toM")
        site["M"].ip(f"addr add {address(n, 2)}/{subnet} dev to{name}", f"route add {prefix} via {address(n, 1)}")
        site[name].ip(f"route add {address(9, 0)}/{subnet} via {address(n, 2)}")
        start_router(site, name, prefix, "M", encap, bfr_id=n, ubier=ubier)
    group = "ff3e::1" if v6 else GROUP
    sender, listener = site["A"].sender(group), site["B"].listen(group)
    assert_served(sender, [listener])
    assert ways(site["A"], 2) == {(b, True)}
    mtu = site["A"].links()["bier0"]["mtu"]
    middle = start_router(site, "M", m, "AB", encap, ubier=ubier)
    wait_for(lambda: ways(site["A"], 2) == {(m, False)} and ways(site["M"], 2) == {(b, False)})
    assert_served(sender, [listener])
    assert [(bfr["interface"], bfr["prefix"]) for bfr in shown(site["A"])["adjacent"]] == [("toM", m)]
    assert site["A"].links()["bier0"]["mtu"] == mtu
    exported = json.loads(site["M"].bier("show", "--export").out)
    tables = bier_json("tables", "-", "--node", "M", stdin=exported)
    assert {member.get("neighbor") for member in tables["groups"][0]["tables"][0]} >= {a, b}
    middle.stop()
    site["M"].bier("detach")
    wait_for(lambda: ways(site["A"], 2) == {(b, True)})
    wait_for_delivery(sender, listener)
