"""Connection tracking puts fragments together wherever it meets them, as on any host with Docker or flannel."""
import errno
import json
import os
import random
import socket

import pytest

from support.lab import flow, graph, on_one_cpu
from support.net import connect
from support.rig import node
from support.run import wait_for
from support.site import FAMILIES, arrivals

TRACKING = "table inet tracking { chain input { type filter hook input priority 0; ct state established accept; }; }"
LONGEST = {"v4": 65507, "v6": 65527}
HEADERS = {"v4": 28, "v6": 48}
# BIER_EVERY_SIZE=1 tries them all, which takes minutes.
EVERY_SIZE = os.environ.get("BIER_EVERY_SIZE")


def track(namespace):
    namespace.run("nft", "-f", "-", stdin=TRACKING)
    for tables in ("iptables", "ip6tables"):
        namespace.sysctl(f"bridge/bridge-nf-call-{tables}", 1)


def waiting_fragments(namespace):
    return int(namespace.run("grep", "^FRAG:", "/proc/net/sockstat").out.split()[2])


def sizes(family, *mtus):
    """Around each length at which a packet takes another way, and a sample of the rest."""
    if EVERY_SIZE:
        return range(LONGEST[family] + 1)
    limits = [*mtus, *(2 * mtu - 20 for mtu in mtus), 2048, 15000, 16384, 32768, 65535, 65539, 65575]
    near = {limit - HEADERS[family] + step for limit in limits for step in range(-9, 10)}
    sample = random.Random(1).sample(range(LONGEST[family]), 30)
    return sorted(size for size in {0, 1, 3000, *near, *sample} if size <= LONGEST[family])


def assert_sizes_arrive(source, listeners, sizes):
    wait_for(lambda: source.send(b"joined?") and all([each.take(quiet=0.001) for each in listeners.values()]))
    for listener in listeners.values():
        listener.take(quiet=0.01)
    noise = random.Random(2).randbytes(1 << 17)
    with on_one_cpu():
        for size in sizes:
            source.send(datagram := noise[size : 2 * size])
            for name, listener in listeners.items():
                assert listener.take(1, quiet=0) == [datagram], f"{size} bytes to {name}"


class Node:
    """A host whose containers are attached in one of the usual ways."""

    ACCESS = {"bridge": "br0", "veths": "veth*", "bier0 in a bridge": None, "macvlan": None, "macvlan on access": "lan"}

    def __init__(self, site, name, kind, mtu):
        self.site, self.host, self.kind, self.mtu = site, site[name], kind, mtu
        if kind.endswith("bridge"):
            self.host.ip("link add br0 up type bridge")
        if kind == "macvlan on access":
            connect(self.host, "lan", site["outside"], name, mtu=mtu, gro=False)

    def container(self, n):
        container = self.site[f"c{n}"]
        if self.kind.startswith("macvlan"):
            parent = self.ACCESS[self.kind] or "bier0"
            self.host.ip(f"link add c{n} link {parent} netns {container.name} type macvlan mode bridge")
            container.ip(f"link set c{n} name eth0 up")
        else:
            connect(self.host, f"veth{n}", container, "eth0", mtu=self.mtu, gro=False)
        if self.kind.endswith("bridge"):
            self.host.ip(f"link set veth{n} master br0")
        if self.kind == "bier0 in a bridge":
            self.host.ip("link set bier0 master br0")
        container.ip(f"addr add 172.17.0.{n}/16 dev eth0", f"addr add fd17::{n}/64 dev eth0 nodad")
        wait_for(lambda: container.links()["eth0"]["operstate"] == "UP")
        return container

    def interfaces(self, n):
        """Where the host's own programs can join; the first is where they send."""
        if self.kind == "bier0 in a bridge":
            return ["br0"]
        return ["bier0", *({"veths": [f"veth{n}"], "macvlan": []}.get(self.kind, [self.ACCESS[self.kind]]))]


@pytest.mark.parametrize(
    "kind,mode,mtu,core_mtu,tracked",
    [
        ("bridge", "bridged", 1500, 1500, True),
        ("bridge", "routed", 9000, 1500, True),
        ("bridge", "bridged", 1450, 9000, True),
        ("bridge", "bridged", 1500, 1500, False),
        ("veths", "routed", 1500, 1500, True),
        ("veths", "bridged", 9000, 9000, True),
        ("bier0 in a bridge", "bridged", 1500, 1500, True),
        ("macvlan", "bridged", 1500, 1500, True),
        ("macvlan on access", "bridged", 1500, 1500, True),
    ],
)
def test_every_size_in_every_direction(site, kind, mode, mtu, core_mtu, tracked):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    nodes = [Node(site, name, kind, mtu) for name in ("H1", "H2")]
    for n, host in enumerate(hosts, 1):
        site["switch"].ip(f"link set to{n} mtu {core_mtu}")
        host.ip(f"link set eth0 mtu {core_mtu}")
    entries = [{"address": f"10.20.0.{n}", "access": Node.ACCESS[kind]} for n in (1, 2)]
    site.file.write_text(json.dumps({"hosts": entries, "access_mode": mode, "igmp": {"query_interval": 3}}))
    site.start(hosts)
    first, sibling, far = nodes[0].container(2), nodes[0].container(3), nodes[1].container(4)
    for place in (*hosts, first, sibling, far) if tracked else ():
        track(place)
    own = nodes[0].interfaces(2)[0]
    hosts[0].ip(f"addr add fd20::1/128 dev {own} nodad")
    hosts[0].sysctl("ipv4/conf/all/accept_local", 1)  # or it would not hear itself on another interface
    places = {"the sibling": (sibling, "eth0"), "the far container": (far, "eth0")}
    # Linux lets nothing pass between a macvlan and its own parent.
    parent = Node.ACCESS[kind] or "bier0" if kind.startswith("macvlan") else None
    places |= {f"H1's {name}": (hosts[0], name) for name in nodes[0].interfaces(2) if name != parent}
    places |= {f"H2's {name}": (hosts[1], name) for name in nodes[1].interfaces(4)}
    for family, group in FAMILIES.items():
        listeners = {name: place.listen(group, interface) for name, (place, interface) in places.items()}
        lengths = sizes(family, mtu, core_mtu - 72)
        assert_sizes_arrive(first.sender(group, "eth0"), listeners, lengths)
        if parent == "bier0":
            del listeners["the sibling"]
        assert_sizes_arrive(hosts[0].sender(group, own), listeners, lengths)
    for host in hosts:
        assert not host.drops().keys() - {"no_flow"}  # which is the packets sent before the joins
        assert not waiting_fragments(host)


@pytest.mark.parametrize("native", [True, False])
def test_every_size_where_the_nic_is_the_local_device(site, native):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    for n, host in enumerate(hosts, 1):
        host.ip(f"addr add fd20::{n}/64 dev eth0 nodad")
        track(host)
    own = Node(site, "H1", "bridge", 1500)
    entries = [{"address": "10.20.0.1", "access": "br0"}, "10.20.0.2"]
    site.file.write_text(json.dumps({"hosts": entries, "local": "nic", "native": native}))
    site.start(hosts)
    container = own.container(2)
    for family, group in FAMILIES.items():
        listeners, lengths = {"H2": hosts[1].listen(group, "eth0")}, sizes(family, 1500, 1500 - 72)
        # Until a container listens too, the sender leaves its copies for the NIC to finish.
        assert_sizes_arrive(hosts[0].sender(group, "eth0"), listeners, lengths)
        listeners["the container"] = container.listen(group, "eth0")
        assert_sizes_arrive(hosts[1].sender(group, "eth0"), listeners, lengths)
        listeners["H1"] = hosts[0].listen(group, "eth0")
        assert_sizes_arrive(container.sender(group, "eth0"), listeners, lengths)
    for host in hosts:
        assert not host.drops().keys() - {"no_flow"} and not waiting_fragments(host)


def behind_a_bridge(site, group, mtu, **keys):
    topology = graph("A-B", flows=[flow("A", "B", group)], **keys)
    node(topology, "A")["access"] = ["br0"]
    site.wire("A-B")
    site["A"].ip("link add br0 up type bridge mcast_snooping 0")
    container = site.host("container", "A", "veth0", "br0", mtu=mtu)
    track(site["A"])
    site.apply(topology)
    return container.sender(group, "eth0"), site["B"].listen(group)


@pytest.mark.parametrize("family", FAMILIES)
def test_strict_df_carries_what_the_source_sent_in_fragments(site, family):
    source, listener = behind_a_bridge(site, FAMILIES[family], 1400, strict_df=True)
    assert_sizes_arrive(source, {"B": listener}, sizes(family, 1400, 1456))
    assert not site["A"].drops()


@pytest.mark.parametrize("family", FAMILIES)
def test_strict_df_still_refuses_what_the_source_sent_whole(site, family):
    source, listener = behind_a_bridge(site, FAMILIES[family], 1500, strict_df=True)
    assert arrivals(source, listener, 1, 1500 - HEADERS[family], expected=0) == 0
    assert site["A"].drops() == {"too_big": 1}
    assert source.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.EMSGSIZE
    assert arrivals(source, listener, 1, 1501 - HEADERS[family]) == 1
