"""`bier decode`."""
import json

from support import wire
from support.bi6 import Layout
from support.rig import bier_in, inbound
from support.run import bier, write_json


def decode(frames, *options):
    return [
        json.loads(line) for line in bier("decode", "-", "--json", *options, stdin=wire.pcap(frames)).out.splitlines()
    ]


def test_bier_in_each_wrapping():
    plain, mpls = bier_in([257, 259], entropy=5), bier_in([257, 259], mpls=True, entropy=5)
    frames = [
        plain,
        mpls,
        plain[:12] + b"\x81\0\0\7" + plain[12:],
        mpls[:14] + b"\0\6\x40\x40" + mpls[14:],
        inbound(wire.IPV4, wire.udp("192.0.2.1", "192.0.2.2", mpls[14:], (50000, 6635))),
        inbound(wire.IPV6, wire.ip("2001:db8::1", "2001:db8::2", 253, plain[14:])),
        inbound(wire.IPV4, wire.PAYLOAD),
    ]
    decoded = decode(frames)
    assert [(d["encap"], d.get("tunnel"), d.get("vlan")) for d in decoded] == [
        ("ethernet", None, None),
        ("mpls", None, None),
        ("ethernet", None, 7),
        ("mpls", None, None),
        ("mpls", "mpls-in-udp", None),
        ("ethernet", "bierin6", None),
    ]
    for d in decoded:
        assert (d["si"], d["bfr_ids"], d["bitstring"], d["ttl"], d["entropy"], d["bfir_id"]) == (
            1,
            [257, 259],
            "0x5",
            64,
            5,
            9,
        )
        assert d["payload"]["group"] == "239.1.1.1"
    assert "0x5: BFR-ids 257,259" in bier("decode", stdin=wire.pcap([plain])).out


def test_u_bier_and_labels_from_a_topology(tmp_path):
    file = write_json(
        tmp_path / "t.json",
        {"nodes": [{"id": "A", "bfr_id": 700, "ubier": True, "bift_ids": [{"ubier": True, "base": 99}]}]},
    )
    frames = [
        inbound(wire.BIER, wire.header(label, [700, 0, 3]) + wire.PAYLOAD)
        for label in (wire.default_id(ubier=True), 99)
    ]
    assert [d["type"] for d in decode(frames)] == ["u-bier", "bier"]
    assert [(d["bfr_ids"], d["receivers"]) for d in decode(frames, "--topology", file)] == [([700, 3], ["A"])] * 2


def test_bi6(tmp_path):
    for layout in (Layout(37, 5, 6), Layout(bsl=384)):
        file = write_json(tmp_path / "t.json", layout.topology([[1]]))
        frames = [
            inbound(wire.IPV6, layout.packet(0b101, si=1, path=path)) for path in ([], [wire.address("2001:db8::7")])
        ]
        assert [(d["bfr_ids"], d["path"]) for d in decode(frames, "--topology", file)] == [
            ([layout.bsl + 1, layout.bsl + 3], path) for path in ([], ["2001:db8::7"])
        ]
    assert decode(frames[:1])[0]["bits"] == [1, 3]


def test_damage_is_named():
    frame = bier_in([1])
    assert all("cut short" in d["error"] for d in decode([frame[:n] for n in range(15, 58)]))
    assert "give a pcap" in bier("decode", "-", stdin="not a capture", status=1).err
    assert "after frame 1" in bier("decode", stdin=wire.pcap([frame, frame])[:-5], status=1).err
