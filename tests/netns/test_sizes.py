"""A datagram that is legal on its own link arrives, wherever it stops fitting."""
import random
import struct

import pytest

from support import wire
from support.bi6 import Layout
from support.lab import flow, graph, on_one_cpu
from support.net import Agent
from support.rig import bier_in, bier_out, give_prefixes, inbound, node, star
from support.run import PATIENCE, PATIENTLY, wait_for
from support.site import FAMILIES, arrivals, wait_for_delivery
from support.tunnels import KINDS, past_legacy, tunnelled

GROUP = "239.1.1.1"


def line(site, group, mtus=(1500, 1500, 1500, 1500), subdomain=None, **keys):
    """A source, three routers and a listener. Returns the topology, and the two sockets."""
    topology = graph("A-B B-C", subdomains=[subdomain or {}], flows=[flow("A", "C", group)], **keys)
    node(topology, "A")["access"] = node(topology, "C")["access"] = ["acc0"]
    source = site.host("source", "A", "acc0", mtu=mtus[0])
    site.wire("A-B", mtu=mtus[1])
    site.wire("B-C", mtu=mtus[2])
    listener = site.host("listener", "C", "acc0", mtu=mtus[3])
    return topology, source.sender(group, "eth0"), listener.listen(group, "eth0")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "mtus",
    [(1500,) * 4, (9000, 9000, 1500, 9000), (9000, 9000, 9000, 1300), (9000, 4000, 2000, 1400), (65535,) + (1500,) * 3],
    ids=["ingress", "transit", "egress", "everywhere", "huge"],
)
def test_default_sockets_at_every_size(site, datapath, family, mtus):
    topology, source, listener = line(site, FAMILIES[family], mtus)
    site.apply(topology, datapath)
    for size in (1428, 1429, 1452, 1470, 1472, 4000, 8900):
        assert arrivals(source, listener, size=size) == 20, size
    assert arrivals(source, listener, 2, size=30000) == 2
    assert [site[name].drops() for name in "ABC"] == [{}] * 3


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("layout", [Layout(), Layout(bsl=256)], ids=["address", "srh"])
def test_bi6_fragments_too(site, family, layout):
    topology, source, listener = line(site, FAMILIES[family], (1500, 1500, 1400, 1500), layout.subdomain)
    site.apply(give_prefixes(topology, v6=True))
    assert arrivals(source, listener, size=1450) == 20


def test_long_and_short_datagrams_keep_their_order(site):
    topology, source, listener = line(site, GROUP)
    site.apply(topology)
    datagrams = [bytes([n]) * (1470 if n % 2 else 10) for n in range(100)]
    with on_one_cpu():
        for datagram in datagrams:
            source.send(datagram)
    assert listener.take(100) == datagrams


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "mtus,place,counter", [((1500,) * 4, "A", "too_big"), ((1500, 9000, 1400, 1500), "B", "mtu_exceeded")]
)
def test_strict_df_drops_and_counts(site, family, mtus, place, counter):
    topology, source, listener = line(site, FAMILIES[family], mtus, strict_df=True)
    site.apply(topology)
    assert arrivals(source, listener, 1, size=1450, expected=0) == 0
    assert site[place].drops() == {counter: 1}
    assert f"dropped as {counter}, some just now" in site[place].findings(status=1, severity="loss")


def reassembled(packets):
    """RFC 791 and RFC 8200, for fragments in order. Returns the data, and where it starts in the datagram."""
    data, start, identities = b"", None, set()
    for packet in packets:
        if packet[0] >> 4 == 4:
            size, (length, identity, place) = (packet[0] & 15) * 4, struct.unpack("!HHH", packet[2:8])
            assert wire.checksum(packet[:size]) == b"\0\0" and length == len(packet) and not place & 0x4000
            offset, more = (place & 0x1FFF) * 8, place & 0x2000
        else:
            size = 48 + 8 * (packet[6] == 0)
            next_header, place, identity = struct.unpack("!BxHI", packet[size - 8 : size])
            assert packet[6 if size == 48 else 40] == 44 and next_header == 17
            assert int.from_bytes(packet[4:6], "big") == len(packet) - 40
            offset, more = place & ~7, place & 1
        start = offset if start is None else start
        assert offset == start + len(data) and (more or packet is packets[-1])
        data += packet[size:]
        identities.add(identity)
    assert len(identities) == 1
    return data, start, bool(more)


def random_payload(rng):
    """Returns the packet, its Proto, and what reassembled() should say of its fragments."""
    data = rng.randbytes(rng.randrange(75, 170) * 8)
    start, more = rng.choice([(0, False), (0, True), (1480, True), (2960, False)])
    if rng.random() < 0.5:
        place = start // 8 | 0x2000 * more | rng.choice((0, 0x4000))
        options = rng.choice((b"", b"\x94\4\0\0", b"\1" * 40))
        return wire.ip("10.0.0.9", GROUP, 17, data, fragment=place, ident=7, options=options), 4, (data, start, more)
    body, next_header = data, 17
    if start or more:
        body, next_header = struct.pack("!BxHI", 17, start | more, 7) + data, 44
    if rng.random() < 0.5:
        body, next_header = bytes([next_header, 0, 1, 4, 0, 0, 0, 0]) + body, 0
    return wire.ip("fd09::9", "ff3e::1", next_header, body), 6, (data, start, more)


@KINDS
def test_only_the_copy_that_does_not_fit_is_fragmented(rig, datapath, mpls, v6):
    (net, topology), rng = past_legacy(rig, mpls, v6), random.Random(5)
    net.router.ip("link set eth2 mtu 600", *([] if v6 else ["link set eth1 mtu 600"]))
    if v6:
        net.router.ip("route change 2001:db8::/64 via fe80::9 dev eth1 onlink mtu 1280")
    net.apply(topology, datapath)
    for _ in range(30):
        payload, proto, expected = random_payload(rng)
        fields = dict(mpls=mpls, proto=proto)
        net.tap.send("eth0", bier_in([1, 2, 5], payload=payload, **fields))
        got = net.tap.take(4, quiet=0.01)
        assert [copy for copy in got if copy[0] == "eth0"] == [bier_out("eth0", [1], payload=payload, **fields)]
        for port, bfr_id, mtu in (("eth1", 2, 1280 if v6 else 600), ("eth2", 5, 600)):
            head = 58 + (port == "eth1") * ((40 if v6 else 20) + 8 * mpls)
            frames = [frame for name, frame in got if name == port]
            pieces = [frame[head:] for frame in frames]
            assert all(len(frame) - 14 <= mtu for frame in frames)
            assert pieces == [payload] if head - 14 + len(payload) <= mtu else reassembled(pieces) == expected
            for frame, piece in zip(frames, pieces):
                copy = bier_out(port, [bfr_id], payload=piece, **fields)[1]
                assert frame[14:] == (tunnelled(topology, "R", "B2", copy)[1] if port == "eth1" else copy[14:])
    assert not net.router.drops()


def test_a_payload_that_cannot_be_fragmented_is_counted(rig):
    net = rig(2)
    net.router.ip("link set eth1 mtu 600")
    net.apply(star([[1], [2]]))
    too_long = wire.ip("10.0.0.9", GROUP, 17, bytes(900), fragment=8190)
    lying = wire.ip("10.0.0.9", GROUP, 17, bytes(1000))[:900]
    net.check([bier_in([2], proto=3, payload=bytes(900)), *(bier_in([2], payload=p) for p in (too_long, lying))], [])
    net.check([inbound(wire.BIER, bier_in([2], proto=6, payload=bytes(900))[14:])], [])
    assert net.router.drops() == {"mtu_exceeded": 4}


def test_a_host_with_a_smaller_mtu_is_found_and_served(site):
    topology = site.cloud(3, overlay="igmp")
    site["H3"].ip("link set eth0 mtu 1450")
    site["switch"].ip("link set to3 mtu 1450")
    agents = site.run(topology)
    source, listeners = site["H1"].sender(GROUP), [site[name].listen(GROUP) for name in ("H2", "H3")]
    wait_for(lambda: 'get to "H3"' in agents["H1"].log())
    assert wait_for(lambda: site["H1"].json("show")["path_mtus"]) == [{"subdomain": 0, "bfr_id": 3, "mtu": 1450 - 72}]
    assert [arrivals(source, listener, size=1400) for listener in listeners] == [20, 20]
    burst = ([bytes(100)] * 9 + [bytes(1400)]) * 10  # what is recorded of the short ones will not do for the long
    with on_one_cpu():
        for data in burst:
            source.send(data)
    assert listeners[1].take(len(burst)) == burst
    assert "bytes get to BFR-id 3" in site["H1"].findings(status=0, severity="warning")
    replies = site["H1"].json("ping", "--size", 1428, "--count", 1, "--timeout", 1.5 * PATIENCE, status=1)["receivers"]
    assert [reply["received"] for reply in replies] == [1, 0]
    site["H1"].bier("ping", "--size", 1378, "--count", 1, *PATIENTLY)
    assert "BIER-MTU here is 1428" in site["H1"].bier("ping", "--size", 1429, status=1).err

    agents["H1"].stop()
    Agent(site["H1"], site.file, "H1")
    assert arrivals(source, listeners[1], size=1400) == 20
    site["switch"].ip("link set to3 mtu 1500")
    site["H3"].ip("link set eth0 mtu 1500")
    wait_for(lambda: not site["H1"].json("show")["path_mtus"])
    wait_for_delivery(source, listeners[1], size=1400)


@pytest.mark.parametrize("encap,v6,tunnel", [("mpls", False, 28), ("ethernet", True, 40), ("ethernet", False, 0)])
def test_the_bier_mtu_leaves_room_for_a_repair_tunnel(rig, encap, v6, tunnel):
    net, topology = rig(2), give_prefixes(star([[1, 3], [2]], own=9, encap=encap), v6)
    net.apply(topology)
    assert net.router.links()["bier0"]["mtu"] == 1500 - 44
    topology["links"].append({"source": "B3", "target": "N1"})
    net.apply(topology)
    assert net.router.links()["bier0"]["mtu"] == 1500 - 44 - tunnel
    # libbier could always send this much.
    net.router.bier("send", "--to", "1", "x" * (1456 - 28))
    assert [len(frame) for _, frame in net.tap.take(1)] == [1514]
