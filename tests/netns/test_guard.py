"""Only bier may send tunnel packets from a host or its containers."""
import errno
import socket
import struct

import pytest

from support import wire
from support.bi6 import Layout
from support.forgery import TUNNEL_PORT, bier_packet, users_socket
from support.net import connect
from support.rig import node
from support.run import wait_for
from support.site import PlainListener, PlainSender, assert_served
from support.vpn import Vpn

GROUP = "239.1.1.1"
ADDRESSES = {4: ["10.20.0.1", "10.20.0.2"], 6: ["fd20::1", "fd20::2"]}
DATA = b"in another's name"
FORGERY = bier_packet([1], 2, wire.udp("10.20.0.7", GROUP, DATA))
OTHER_MPLS = struct.pack("!I", 100 << 12 | 0x140) + wire.PAYLOAD
UDP_SEGMENT, IPV6_FREEBIND = 103, 78
MASQUERADE = """table inet containers { chain out { type nat hook postrouting priority 100;
    iifname "veth0" masquerade; }; }"""
FAMILIES = pytest.mark.parametrize("family", [4, 6])


class Pair:
    """`host` has users and a container, and a program on `target` listens."""

    def __init__(self, site, family, local="bier0", **keys):
        self.site, self.family, (self.to, self.own) = site, family, ADDRESSES[family]
        self.target, self.host = site.cluster([f"{a}/{24 if family == 4 else 64}" for a in ADDRESSES[family]])
        self.file = {"hosts": ADDRESSES[family], "local": local, **keys}
        self.target.apply({**self.file, "local": "bier0"}, self.to)
        self.listener = self.target.listen(GROUP)

    def guard(self):
        self.host.apply(self.file, self.own)

    def container(self):
        inside = self.site["container"]
        gateway, own = ("172.17.0.1", "172.17.0.2") if self.family == 4 else ("fd17::1", "fd17::2")
        length = 16 if self.family == 4 else 64
        connect(self.host, "veth0", inside, "eth0", gro=False)
        self.host.ip(f"addr add {gateway}/{length} dev veth0")
        inside.ip(f"addr add {own}/{length} dev eth0", f"route add default via {gateway}")
        self.host.sysctl("ipv4/ip_forward" if self.family == 4 else "ipv6/conf/all/forwarding", 1)
        self.host.run("nft", "-f", "-", stdin=MASQUERADE)
        return inside

    def assert_stopped(self, *sends):
        """Each way works until bier runs on the host, and then each is counted."""
        for send in sends:
            wait_for(lambda: send() and self.listener.take()[-1:] == [DATA])
        self.guard()
        self.listener.take()
        for count, send in enumerate(sends, 1):
            try:
                send()
            except OSError as error:
                assert error.errno == errno.ENOBUFS
            wait_for(lambda: self.host.drops().get("forged") == count)
        assert self.listener.take() == [] and "forged" not in self.host.findings(severity="loss")

    def sending(self, place, data=FORGERY, *options, source=None):
        sock = users_socket(place, self.to)
        for option in options:
            sock.setsockopt(*option)
        if source:
            sock.bind((source, 0))
        return lambda: sock.sendto(data, (self.to, TUNNEL_PORT))


@FAMILIES
@pytest.mark.parametrize("local", ["bier0", "nic"])
def test_a_user_and_a_container_cannot_send_tunnel_packets(site, family, local):
    pair = Pair(site, family, local)
    container = pair.container()
    connect(site["switch"], "side", pair.host, "eth1", gro=False)
    site["switch"].ip("link set side master br0")
    pair.host.ip("addr add 10.30.0.2/24 dev eth1", "route add fd20::/64 dev eth1 metric 2000")
    pair.host.ip("addr add fd30::2/64 dev eth1")
    bundle = OTHER_MPLS.ljust(len(FORGERY), b"\0") * 3 + FORGERY
    pair.host.run("ethtool", "-K", "eth0", "tx-udp-segmentation", "on")
    site["switch"].run("ethtool", "-K", "to1", "tx-udp-segmentation", "off")
    split = socket.IPPROTO_UDP, UDP_SEGMENT, len(FORGERY)
    sends = [
        pair.sending(pair.host),
        pair.sending(pair.host, FORGERY, (socket.IPPROTO_IP, socket.IP_TTL, 255)),
        pair.sending(pair.host, bundle, split),
        pair.sending(pair.host, FORGERY, (socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth1"), source=pair.own),
        pair.sending(container),
        pair.sending(container, FORGERY, (socket.IPPROTO_IP, socket.IP_TTL, 255)),
        pair.sending(container, bundle, split),
    ]
    if family == 6:
        sends[1] = pair.sending(pair.host, FORGERY, (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255))
        sends.append(pair.sending(pair.host, FORGERY, (socket.IPPROTO_IPV6, IPV6_FREEBIND, 1), source=pair.to))
    pair.assert_stopped(*sends)


@FAMILIES
def test_probes_and_first_fragments_are_stopped_and_other_mpls_is_not(site, family):
    pair = Pair(site, family)
    pair.guard()
    other = pair.target.socket(socket.AF_INET if family == 4 else socket.AF_INET6, socket.SOCK_DGRAM)
    other.bind((pair.to, TUNNEL_PORT))
    other.settimeout(20)
    explicit_null = struct.pack("!I", 0x140) + wire.PAYLOAD
    like_bier = OTHER_MPLS[:4] + FORGERY[4:]
    for place in (pair.host, pair.container()):
        for data in (OTHER_MPLS, explicit_null, like_bier, OTHER_MPLS + bytes(3000), b"x"):
            pair.sending(place, data)()
            assert other.recv(9000) == data
    assert "forged" not in pair.host.drops()
    for data in (wire.probe("10.20.0.2", 1, 2), FORGERY + bytes(3000)):
        pair.sending(pair.host, data)()
    assert pair.host.drops()["forged"] == 2


@FAMILIES
@pytest.mark.parametrize("local", ["bier0", "nic"])
def test_a_host_takes_no_tunnel_packet_from_its_own_users_and_containers(site, family, local):
    pair = Pair(site, family, local)
    container = pair.container()
    pair.guard()
    listener, to_itself = pair.host.listen(GROUP, "eth0" if local == "nic" else "bier0"), (pair.own, TUNNEL_PORT)
    packet = bier_packet([2], 1, wire.udp("10.20.0.7", GROUP, DATA))
    users_socket(container, pair.own).sendto(packet, to_itself)
    # An ARP request from one end of a veth pair answers the other end's.
    for _, name in pair.host.interfaces() * 2:
        sock = users_socket(pair.host, pair.own)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
        try:
            sock.sendto(packet, to_itself)
        except OSError as error:
            assert error.errno == errno.ENETUNREACH
        assert listener.take() == [], name
    assert not pair.host.counters()["delivered"]


def raw_sending(place, packet):
    """As root in a container may, with Docker's default of CAP_NET_RAW."""
    sock = place.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_RAW)
    return lambda: sock.sendto(packet, (socket.inet_ntop(socket.AF_INET6, packet[24:40]), 0))


def test_bierin6_is_guarded(site):
    pair = Pair(site, 6, subdomains=[{"encap": "ethernet"}])
    packet = bier_packet([1], 2, wire.udp("10.20.0.7", GROUP, DATA), mpls=False)
    pair.assert_stopped(
        raw_sending(pair.host, wire.ip(pair.to, pair.to, 253, packet, ttl=255)),
        raw_sending(pair.container(), wire.ip("fd17::2", pair.to, 253, packet, ttl=255)),
    )


@pytest.mark.parametrize("layout", [Layout(64), Layout(bsl=128)], ids=["address", "srh"])
def test_bi6_is_guarded(site, layout):
    pair = Pair(site, 6, subdomains=[layout.subdomain])
    fields = dict(path=[wire.address(pair.to)], payload=wire.udp("10.20.0.7", GROUP, DATA))
    inside = raw_sending(pair.container(), layout.packet(1, source="fd17::2", **fields))
    pair.assert_stopped(raw_sending(pair.host, layout.packet(1, source=pair.to, **fields)), inside)


def test_a_tun_is_guarded(site, stack):
    target, host = site["H1"], site["H2"]
    Vpn(stack, [target, host], floods=False)
    for place, address in zip((target, host), ADDRESSES[4]):
        place.ip(f"addr add {address}/24 dev eth0")
        place.apply({"hosts": ADDRESSES[4]}, address)
    users_socket(host, "10.20.0.1").sendto(FORGERY, ("10.20.0.1", TUNNEL_PORT))
    assert host.drops() == {"forged": 1}


def test_another_routers_labels_are_guarded_and_others_tunnels_are_routed(site):
    """H2's kernel is the way from H1 to H3, and H1 has labels of its own."""
    topology = site.cloud(2, flows=[{"group": GROUP, "ingress": "H3", "receivers": ["H1"]}])
    connect(site["H2"], "eth1", site["H3"], "eth0", gro=False)
    site["H2"].ip("addr add 10.30.0.2/24 dev eth1")
    site["H2"].sysctl("ipv4/ip_forward", 1)
    site["H3"].ip("addr add 10.30.0.3/24 dev eth0", "route add default via 10.30.0.2")
    site["H1"].ip("route add default via 10.20.0.2")
    topology["nodes"] += [{"id": "H3", "bfr_id": 3, "prefix": "10.30.0.3"}]
    topology["links"] += [{"source": n, "target": "net", "source_if": i} for n, i in (("H2", "eth1"), ("H3", "eth0"))]
    node(topology, "H1")["bift_ids"] = [{"subdomain": 0, "bsl": 256, "base": 5000}]
    site.apply(topology)
    assert_served(site["H3"].sender(GROUP), [site["H1"].listen(GROUP)])
    users_socket(site["H2"], "10.20.0.1").sendto(wire.header(5000, 1, mpls=True) + wire.PAYLOAD, ("10.20.0.1", 6635))
    assert site["H2"].drops() == {"forged": 1}


def test_probes_that_have_crossed_a_router_are_answered(site):
    router, addresses = site["router"], ["10.1.0.1", "10.2.0.2"]
    router.sysctl("ipv4/ip_forward", 1)
    for n, address in enumerate(addresses, 1):
        connect(router, f"to{n}", site[f"H{n}"], "eth0", gro=False)
        router.ip(f"addr add 10.{n}.0.254/24 dev to{n}")
        site[f"H{n}"].ip(f"addr add {address}/24 dev eth0", f"route add default via 10.{n}.0.254")
    site.file.write_text("\n".join(addresses))
    hosts = [site["H1"], site["H2"]]
    site.start(hosts)
    assert_served(PlainSender(hosts[0], GROUP), [PlainListener(hosts[1], GROUP)])
    wait_for(lambda: not any(host.json("show")["silent"] for host in hosts))
    assert not any("forged" in host.drops() for host in hosts)


def test_a_guarded_interface_stays_free_for_another_domain(site):
    pair = Pair(site, 4)
    connect(site["outside"], "eth0", pair.host, "eth1", gro=False)
    pair.host.ip("addr add 10.30.0.2/24 dev eth1")
    pair.guard()
    assert pair.host.is_hooked("eth1")
    pair.host.apply({"hosts": ["10.30.0.1", "10.30.0.2"], "domain": 1}, "10.30.0.2")
    pair.guard()
    assert [entry["name"] for entry in pair.host.json("show", "--domain", 1)["interfaces"]] == ["eth1"]
    pair.host.bier("detach")
    assert not pair.host.is_hooked("eth1")
