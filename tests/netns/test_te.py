"""BIER-TE (RFC 9262)."""
import random

import pytest

from support import oracle, wire
from support.lab import flow, graph
from support.rig import inbound, node, outbound, star
from support.run import example


def adjacencies(text, kind="connected"):
    """ "1:2>3" is router 1's bit 2 towards router 3; "1:2" its local decapsulation; "!" is DNC."""
    out = []
    for word in text.split():
        router, bit, *to = word.rstrip("!").replace(">", ":").split(":")
        out.append(
            {
                "node": router,
                "bit": int(bit),
                "dnc": word.endswith("!"),
                **({"type": kind, "to": to[0]} if to else {"type": "local-decap"}),
            }
        )
    return out


def te_lab(lab, edges, listed, cases, *options, legacy=""):
    flows = [flow("1", receivers, f"239.1.1.{i + 1}", bits=bits) for i, (bits, _, receivers) in enumerate(cases)]
    topology = graph(
        edges, {"1": 1}, flows=flows, subdomains=[{"mode": "te", "bsl": 64, "encap": "mpls", "adjacencies": listed}]
    )
    for name in legacy:
        node(topology, name)["bier"] = False
    net = lab(topology, *options)

    def sent():
        return {
            f"{name}-{n['neighbor']}": n["packets"]
            for name in net.routers()
            for n in net[name].json("stats")["neighbors"]
        }

    bfers = {a["node"] for a in listed if a.get("type") == "local-decap"} - {"1"}
    for i, (_, hops, receivers) in enumerate(cases):
        before = sent()
        net.assert_delivery("1", f"239.1.1.{i + 1}", list(receivers), bfers - set(receivers), sizes=(9,))
        assert {hop: count - before[hop] for hop, count in sent().items() if count > before[hop]} == dict.fromkeys(
            hops.split(), 1
        )


def test_rfc_9262_figure_1(lab, datapath):
    listed = adjacencies(
        "1:1 1:2>2 2:1>1 2:5>3 2:8>4 3:3>2 3:7>5 3:13 4:4>2 4:10>5 4:14 " "5:6>3 5:9>4 5:12>6 6:11>5 6:15"
    )
    te_lab(
        lab,
        "1-2 2-3 2-4 3-5 4-5 5-6",
        listed,
        [
            ([2, 8, 10, 12, 15], "1-2 2-4 4-5 5-6", "6"),
            ([2, 5, 8, 10, 12, 13, 15], "1-2 2-3 2-4 4-5 5-6", "36"),
            ([2, 6, 8, 10, 12, 13, 15], "1-2 2-4 4-5 5-3 5-6", "36"),
        ],
        "--datapath",
        datapath,
    )


def test_rfc_9262_figure_2(lab):
    listed = adjacencies("1:1>3 1:2>4 3:3 3:5>6 4:4 4:6>6 6:7>3 6:8>4 6:9", "routed")
    te_lab(
        lab,
        "1-2 2-3 2-4 3-5 4-5 5-6",
        listed,
        [
            ([1, 5, 9], "1-3 3-6", "6"),
            ([2, 6, 9], "1-4 4-6", "6"),
            ([1, 2, 3, 4, 5, 9], "1-3 1-4 3-6", "346"),
            ([1, 2, 3, 4, 6, 9], "1-3 1-4 4-6", "346"),
            ([2, 3, 4, 6, 7, 9], "1-4 4-6 6-3", "346"),
            ([1, 3, 4, 5, 8, 9], "1-3 3-6 6-4", "346"),
        ],
        legacy="25",
    )


def test_a_ring_on_one_bit_with_dnc(lab, datapath):
    te_lab(
        lab,
        "1-2 2-3 3-4 4-1",
        adjacencies("1:1>2! 2:1>3! 3:1>4 2:2 3:3 4:4"),
        [([1, 2, 4], "1-2 2-3 3-4", "24")],
        "--datapath",
        datapath,
    )


def test_transit_matches_the_oracle(rig, datapath):
    listed = adjacencies("R:1>N0 R:2>N1! R:70>N2 R:70>N3 R:128")
    listed.append({"node": "R", "bit": 9, "type": "ecmp", "seed": 1, "members": [{"to": "N4"}, {"to": "N5"}]})
    net, rng = rig(6), random.Random(1)
    net.apply(star([[]] * 6, own=1, mode="te", bsl=128, adjacencies=listed), datapath)
    listener = net.router.listen("239.1.1.1")
    frames, expected, delivered = [], [], 0
    for entropy in range(120):
        bits = rng.getrandbits(128)
        choice = 4 + (oracle.table_for("R", entropy, 2) + 1) % 2
        own = [
            (1, "eth0", 0),
            (2, "eth1", 1),
            (70, "eth2", 0),
            (70, "eth3", 0),
            (9, f"eth{choice}", 0),
            (128, oracle.LOCAL, 0),
        ]

        def packet(string, ttl):
            return wire.header(wire.default_id(128), string, 128, ttl=ttl, entropy=entropy) + wire.PAYLOAD

        frames.append(inbound(wire.BIER, packet(bits, 64)))
        copies = oracle.forward_te(bits, own)
        delivered += bits >> 127
        expected += [outbound(port, wire.BIER, packet(rest, 63)) for port, rest in copies if port != oracle.LOCAL]
    net.check(frames, expected)
    assert len(listener.take(delivered)) == delivered
    net.assert_path(datapath)


@pytest.mark.parametrize("group,receivers,carriers", [("239.1.1.1", "B", "ACD"), ("239.1.1.2", "BD", "A")])
def test_the_example_with_a_given_tree_and_a_shortest_one(lab, group, receivers, carriers):
    net = lab(example("bier-te"))
    net.assert_delivery("A", group, list(receivers), set("BCD") - set(receivers))
    assert {name for name in "ABCD" if net[name].counters()["sent"]} == set(carriers)
