"""`bier ping` and `bier trace`, and the agent's answers."""
import struct

import pytest

from support import wire
from support.lab import graph
from support.net import Agent
from support.rig import bier_in, node, star
from support.run import PATIENCE, PATIENTLY, example, write_json

WAIT = ("--timeout", 1.5 * PATIENCE)


def test_ping_and_trace_over_figure_1(lab):
    net = lab(example("figure1"), "--agents")
    result = net["A"].json("ping", "--count", 2, "--interval", 0.05, *PATIENTLY)
    assert [(r["node"], r["received"], r["duplicates"]) for r in result["receivers"]] == [
        ("D", 2, 0),
        ("F", 2, 0),
        ("E", 2, 0),
    ]
    assert all(0 < r["rtt_ms"]["min"] <= r["rtt_ms"]["max"] for r in result["receivers"])
    trace = net["A"].json("trace", "--to", "D,E", *PATIENTLY)
    assert sorted(
        (h["ttl"], h["node"], h["code"], h["bfr_ids"], [(n["neighbor"], n["bfr_ids"]) for n in h["next"]])
        for h in trace["hops"]
    ) == [
        (1, "B", 5, [1, 3], [("C", [1]), ("E", [3])]),
        (2, "C", 5, [1], [("D", [1])]),
        (2, "E", 3, [3], []),
        (3, "D", 3, [1], []),
    ]
    assert "reply from A" in net["A"].bier("ping", "--to", "A", "--count", 1, *PATIENTLY).out


def test_trace_shows_where_a_bit_is_lost(lab, tmp_path):
    topology = graph("A-B B-C C-D B-E", subdomains=[{"bsl": 64}])
    node(topology, "E")["bfr_id"] = 100
    net = lab(topology)
    for name in "ABE":
        Agent(net[name], net.file, name)
    without_d = {**topology, "links": [link for link in topology["links"] if link["target"] != "D"]}
    agent = Agent(net["C"], write_json(tmp_path / "c.json", without_d), "C")
    assert net["A"].json("trace", *WAIT, status=1)["lost"] == [
        {"bfr_id": 4, "node": "D", "last_seen": "C", "sent_to": None}
    ]
    agent.stop()
    net["C"].bier("detach")
    assert "BFR-id 4 (D) is lost after B: it was sent to C" in net["A"].bier("trace", *WAIT, status=1).out
    done = net["A"].bier("ping", "--to", "D,E", "--count", 1, *WAIT, status=1)
    assert "reply from E" in done.out and "1 of 2 did not answer" in done.err
    assert "is lost at A" in net["A"].bier("trace", "--to", "#9", status=1).out


def test_ping_across_u_bier_and_tunnels(lab):
    topology = graph("A-B B-C B-X X-D", {"A": 1, "C": 300, "D": 2}, subdomains=[{"encap": "mpls"}])
    node(topology, "C")["ubier"] = "only"
    node(topology, "X")["bier"] = False
    net = lab(topology, "--agents")
    assert len(net["A"].json("ping", "--count", 1, *PATIENTLY)["receivers"]) == 2


def tlv(kind, value):
    return struct.pack("!HH", kind, len(value)) + value


def bitstring(kind, ids, si=0):
    return tlv(kind, bytes([si, 0, 0x30, 0]) + wire.bits_of(ids).to_bytes(32, "big"))


def request(*tlvs, first=0x10100000, formats=0x20, mode=3):
    rest = b"".join(tlvs)
    return struct.pack("!IIBBHII", first, 36 + len(rest), formats, mode, 0, 77, 5) + b"sentsent" + bytes(8) + rest


@pytest.fixture
def responder(rig, tmp_path):
    net = rig(2)
    Agent(net.router, write_json(tmp_path / "t.json", star([[1], [2]], own=9)), "R")
    return net


def test_return_codes(responder):
    original = bitstring(1, [9])
    for ids, ttl, message, code in [
        ([9], 255, request(original), 3),
        ([2, 9], 255, request(original), 4),
        ([2], 1, request(original), 5),
        ([7], 1, request(original), 8),
        ([9], 255, request(bitstring(1, [9], si=1)), 9),
        ([9], 255, request(), 1),
        ([9], 255, request(original, formats=0), 1),
        ([9], 255, request(original, first=0x20100000), 1),
        ([9], 255, request(original, tlv(99, b"")), 2),
        ([9], 255, request(original, tlv(40000, b"")), 3),
        ([9], 255, request(original, mode=1), None),
        ([9], 255, request(original, bitstring(2, [2])), None),
        ([2], 255, request(original), None),
    ]:
        responder.tap.send("eth0", bier_in(ids, ttl=ttl, proto=5, bfir=1, payload=message))
        forwarded = 2 in ids and ttl > 1
        replies = [frame for port, frame in responder.tap.take(bool(code) + forwarded) if port == "eth0"]
        assert [frame[68] for frame in replies] == ([code] if code else [])
        for frame in replies:
            assert frame[22:58] == struct.pack("!HH", 5, 0) + (1).to_bytes(32, "big")
            assert frame[58:66] == struct.pack("!II", 0x10200000, len(frame) - 58)
            assert frame[70:86] == struct.pack("!II", 77, 5) + b"sentsent"
            assert frame[94:134] == bitstring(3, ids)


def test_replies_are_rate_limited(responder):
    responder.tap.send("eth0", *[bier_in([9], proto=5, bfir=1, payload=request(bitstring(1, [9])))] * 2000)
    assert 0 < len(responder.tap.take(1, quiet=0.3)) < 1000
