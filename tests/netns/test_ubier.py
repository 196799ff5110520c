"""U-BIER, and receivers that are chosen per packet."""
import random

import pytest

from support import wire
from support.lab import flow
from support.rig import bier_in, bier_out, inbound, node, outbound, star
from support.run import example


def listed(slots, bsl=256, mpls=False, bift_id=None, payload=wire.PAYLOAD, **fields):
    header = wire.header(bift_id or wire.default_id(bsl, ubier=True), slots, bsl, mpls, **fields)
    return wire.MPLS if mpls else wire.BIER, header + payload


def with_ubier(topology, **modes):
    for entry in topology["nodes"]:
        entry["ubier"] = modes.get(entry["id"], True)
    return topology


@pytest.mark.parametrize("bsl,mpls", [(64, False), (256, True), (256, False), (4096, True)])
def test_transit_zeroes_what_is_not_the_neighbours(rig, datapath, bsl, mpls):
    rng = random.Random(bsl)
    own, *ids = rng.sample(range(1, min(256 * bsl, 65535) + 1), 41)
    behind = [ids[i::4] for i in range(4)]
    net = rig(4)
    topology = with_ubier(star(behind, own, bsl=bsl, encap="mpls" if mpls else "ethernet"))
    for i in range(4):
        node(topology, f"N{i}")["bift_ids"] = [{"ubier": True, "base": 100 + i}]
    net.apply(topology, datapath)
    packets = [
        [rng.choice((0, 0, own, rng.choice(ids), rng.choice(ids))) for _ in range(bsl // 16)] for _ in range(100)
    ]
    listener = net.router.listen("239.1.1.1")
    net.check(
        [inbound(*listed(slots, bsl, mpls)) for slots in packets],
        [
            outbound(f"eth{i}", *listed([n * (n in behind[i]) for n in slots], bsl, mpls, 100 + i, ttl=63))
            for slots in packets
            for i in range(4)
            if set(slots) & set(behind[i])
        ],
    )
    wanted = sum(own in slots for slots in packets)
    assert len(listener.take(wanted)) == wanted
    net.assert_path(datapath)


def test_unknown_ids_and_empty_lists_are_counted(rig, datapath):
    net = rig(2)
    net.apply(with_ubier(star([[1], [2, 300]])), datapath)
    # 514 and 65535 lie beyond the table, and must not wrap round to a real id.
    net.check(
        [inbound(*listed(slots)) for slots in ([7, 300], [514, 300], [65535], [])],
        [outbound("eth1", *listed([0, 300], ttl=63))] * 2,
    )
    assert net.router.drops() == {"no_route": 3, "empty_bitstring": 1}


@pytest.mark.parametrize("mpls", [False, True])
def test_translation_hop_by_hop(rig, datapath, mpls):
    net = rig(4)
    many = list(range(20, 40))
    net.apply(
        with_ubier(
            star([[1], [2, 3, 300, 600], [4] + many, [5]], encap="mpls" if mpls else "ethernet"), N1=False, N2="only"
        ),
        datapath,
    )
    net.check(
        [inbound(*listed([600, 3, 0, 300, 2, 600, 4, 5], mpls=mpls))],
        [bier_out("eth1", ids, mpls=mpls) for ids in ([2, 3], [300], [600])]
        + [outbound(f"eth{n - 2}", *listed([0] * (n + 2) + [n], mpls=mpls, ttl=63)) for n in (4, 5)],
    )
    net.check(
        [bier_in([2, 4, 5] + many, mpls=mpls)],
        [
            bier_out("eth1", [2], mpls=mpls),
            bier_out("eth3", [5], mpls=mpls),
            outbound("eth2", *listed([4] + many[:15], mpls=mpls, ttl=63)),
            outbound("eth2", *listed(many[15:], mpls=mpls, ttl=63)),
        ],
    )


def test_a_router_takes_only_the_modes_that_it_has(rig):
    net = rig(2)
    net.apply(with_ubier(star([[1], [2]]), R="only"))
    net.check([bier_in([2])], [])
    net.apply(with_ubier(star([[1], [2]]), R=False))
    net.check([inbound(*listed([2]))], [])
    assert net.router.drops() == {"unknown_bift_id": 2}


SPREAD = [256 * i + 5 for i in range(20)]


@pytest.mark.parametrize("by", ["flow", "request"])
@pytest.mark.parametrize(
    "ids,ubier,packets",
    [
        (SPREAD[:16], True, [SPREAD[:16]]),
        (SPREAD, True, [SPREAD[:16], SPREAD[16:]]),
        (SPREAD[:16], False, [{n} for n in SPREAD[:16]]),
        (list(range(2, 40)), True, [set(range(2, 40))]),
    ],
)
def test_ingress_picks_the_form_with_fewer_packets(rig, by, ids, ubier, packets):
    net, topology = rig(1), with_ubier(star([[0] + ids], own=1), R=ubier)
    topology["flows"] = [flow("R", [f"B{n}" for n in ids], "239.9.9.9")]
    net.apply(topology)
    if by == "flow":
        net.router.sender("239.9.9.9").send(b"x")
    else:
        net.router.bier("send", "--to", ",".join(map(str, ids[::-1] + ids[:1])), "x")
    got = [frame for _, frame in net.tap.take(len(packets))]
    fields = dict(bfir=1, ttl=64, payload=got[0][58:], entropy=int.from_bytes(got[0][19:22], "big") & 0xFFFFF)
    assert got == [
        (outbound("eth0", *listed(p, **fields)) if isinstance(p, list) else bier_out("eth0", list(p), **fields))[1]
        for p in packets
    ]


def test_the_example_streams_and_sends_to_chosen_receivers(lab):
    net, disks = lab(example("u-bier")), [f"disk{i}" for i in range(16)]
    net.assert_delivery("client", "239.1.1.1", disks, sizes=(100,))
    assert net["client"].counters()["sent"] == 1
    listeners = {name: net.listen(name, "ff3e::7", port=7000) for name in disks + ["client"]}
    for chosen in (["disk0", "disk7"], ["disk3", "disk15", "client"], ["disk8"]):
        net["client"].bier(
            "send", "--to", ",".join(chosen), "--group", "ff3e::7", "--port", 7000, "--count", 3, stdin=b"\0stripe"
        )
        for name, listener in listeners.items():
            wanted = 3 * (name in chosen)
            assert listener.take(wanted, quiet=0.002) == [b"\0stripe"] * wanted
    assert net["spine"].counters()["sent_xdp"] > 0 and not net.drops()
    assert "U-BIER" in net["spine"].bier("stats").out and "u-bier" in net["spine"].bier("show").out


def test_a_request_for_thousands_of_receivers(rig):
    net, ids = rig(1), list(range(2, 3000))
    net.apply(star([ids], own=1))
    net.router.bier("send", "--to", "all", "x")
    got = [
        256 * (frame[16] >> 4) + k + 1
        for _, frame in net.tap.take(12)
        for k in range(256)
        if int.from_bytes(frame[26:58], "big") >> k & 1
    ]
    assert sorted(got) == ids


def test_send_says_why_it_cannot(rig):
    net = rig(1)
    net.apply(star([[2]], own=1))
    assert "BIER-MTU of 1456" in net.router.bier("send", "--to", "N0", "x" * 1429, status=1).err
    net.router.bier("send", "--to", "N0", "x" * 1428)
    assert "no copy could be sent" in net.router.bier("send", "--to", "9", "x", status=1).err
    assert "neither a BFER" in net.router.bier("send", "--to", "nobody", "x", status=1).err
    assert len(net.tap.take(1)) == 1
