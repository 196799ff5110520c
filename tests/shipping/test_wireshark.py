"""The Wireshark dissector, in tshark, on frames that the loaded programs and the agent made."""
import json
import os
import random
import socket

from support import wire
from support.bi6 import Layout
from support.lab import flow, graph
from support.net import Tap, gather
from support.rig import bier_in, inbound, node, star
from support.run import ROOT, run, wait_for
from support.site import PlainListener, PlainSender, wait_for_delivery
from support.tunnels import past_legacy

PLUGIN = ROOT / "packaging/bier.lua"
LUA_ERROR = "_ws.lua.error"


def dissect(folder, frames, fields, *options, before=()):
    """For each frame, those of the fields that it has, each with commas between its values."""
    (folder / "frames.pcap").write_bytes(wire.pcap(frames))
    done = run(
        "tshark",
        "-nr",
        folder / "frames.pcap",
        *(f"-Xlua_script:{script}" for script in (*before, PLUGIN)),
        "--disable-protocol=tapa",  # claims UDP port 5000
        "-Tjson",
        *(f"-e{field}" for field in (*fields, LUA_ERROR)),
        *options,
        env={**os.environ, "HOME": str(folder)},
    )
    layers = [frame["_source"]["layers"] for frame in json.loads(done.out)]
    assert "Lua" not in done.err and len(layers) == len(frames) and not any(LUA_ERROR in row for row in layers)
    return [{name: ",".join(values) for name, values in row.items()} for row in layers]


def assert_dissected(folder, cases, *options, **keys):
    """Each case is a frame and its fields, with None for one that it must not have."""
    rows = dissect(folder, [frame for frame, _ in cases], {name for _, f in cases for name in f}, *options, **keys)
    for row, (_, fields) in zip(rows, cases):
        assert {name: row.get(name) for name in fields} == fields


def sent(net, topology, receivers, group="239.1.1.1", count=1, **keys):
    """What R makes of a program's datagram."""
    net.apply({**topology, "flows": [flow("R", receivers, group, **keys)]})
    net.tap.take(quiet=0)
    packet = wire.udp("2001:db8::9" if ":" in group else "10.0.0.9", group, b"data")
    ethertype = wire.IPV6 if ":" in group else wire.IPV4
    Tap(net.router).send("bier0", wire.ether(wire.group_mac(group), b"\2host0", ethertype) + packet)
    frames = [frame for _, frame in net.tap.take(count)]
    assert len(frames) == count
    return frames[0]


def test_rfc_8296_and_u_bier_in_each_encapsulation(rig, tmp_path):
    net, cases = rig(1), []
    plain = sent(net, star([[257, 300, 512]], own=7, ttl=33), ["N0", "B300", "B512"])
    header = {"bift_id": str(wire.default_id(si=1)), "ttl": "33", "bfir_id": "7", "proto": "4", "bsl": "256"}
    receivers = {"subdomain": "0", "si": "1", "bit": "1,44,256", "bfr_id": "257,300,512", "list": None}
    cases.append((plain, {f"bier.{name}": value for name, value in {**header, **receivers}.items()}))
    cases.append((plain, {"ip.dst": "239.1.1.1", "udp.payload": b"data".hex(), "_ws.expert": None}))

    labelled = sent(net, star([[1, 4096]], own=7, encap="mpls", bsl=4096, id=5), ["N0", "B4096"], "ff3e::1")
    fields = {"bier.nibble": "5", "bier.subdomain": "5", "bier.bfr_id": "1,4096", "ipv6.dst": "ff3e::1"}
    cases.append((labelled, fields))
    stacked = labelled[:14] + (77 << 12 | 9).to_bytes(4, "big") + labelled[14:]
    cases.append((stacked, {**fields, "bier.outer_label": "77"}))

    scattered = star([[3, 700, 65535]], own=7, encap="mpls")
    for entry in scattered["nodes"]:
        entry["ubier"] = True
    for base in (None, 100):
        node(scattered, "N0")["bift_ids"] = [{"ubier": True, "base": base}] if base else []
        listed = sent(net, scattered, ["N0", "B700", "B65535"])
        cases.append((listed, {"bier.bfr_id": "3,700,65535", "bier.bit": None, "ip.dst": "239.1.1.1"}))

    renumbered = star([[300]], own=7)
    node(renumbered, "N0")["bift_ids"] = [{"base": 1000}]
    cases.append((sent(net, renumbered, ["N0"]), {"bier.bift_id": "1001", "bier.bit": "44", "bier.bfr_id": None}))

    net.apply(star([[1]], own=7))
    net.tap.send("eth0", bier_in([1], entropy=0xABCDE, dscp=46, oam=2, ttl=9))
    [(_, passed)] = net.tap.take(1)
    cases.append((passed, {"bier.entropy": str(0xABCDE), "bier.dscp": "46", "bier.oam": "2", "bier.ttl": "8"}))

    for mpls, v6 in ((True, False), (True, True), (False, True)):
        net, topology = past_legacy(rig, mpls, v6)
        net.apply(topology)
        net.tap.send("eth0", bier_in([3], mpls=mpls))
        [(_, tunnelled)] = net.tap.take(1)
        fields = {"bier.bfr_id": "3", "bier.ttl": "63", "udp.dstport": "6635,5000" if mpls else "5000"}
        cases.append((tunnelled, fields))
    assert_dissected(tmp_path, cases, "-obier.ubier_ids:99, 100")


def test_bi6_in_both_forms_and_past_a_legacy_router(lab, rig, tmp_path):
    net, odd, long = rig(1), Layout(37, 5, 6), Layout(37, bsl=384)
    assert odd.locators == long.locators
    address = sent(net, odd.topology([[81, 160]], own=1), ["N0", "B160"], function=0x1F, argument=0x3F)
    srh = sent(net, long.topology([[2, 384]], own=1), ["N0", "B384"])
    topology = graph("A-X X-B", {"A": 1, "B": 400}, subdomains=[long.subdomain], flows=[flow("A", "B")])
    for name in "ABX":
        node(topology, name).update(prefix=f"2001:db8::{ord(name)}", bier=name != "X")
    routers = lab(topology)
    tap = Tap(routers["X"], "toA")
    routers.sender("A", "239.1.1.1").send(b"data")
    [(_, detour)] = tap.take(1)
    other = inbound(wire.IPV6, wire.udp("2001:db8::1", "fd00:0:1800::1", b"data"))
    cases = [
        (address, {"bi6.si": "1", "bi6.bsl": "80", "bi6.bfr_id": "81,160", "ip.dst": "239.1.1.1"}),
        (srh, {"bi6.si": "0", "bi6.bsl": "384", "bi6.bfr_id": "2,384", "bi6.path": None, "bi6.guessed": None}),
        (detour, {"bi6.si": "1", "bi6.bfr_id": "400", "bi6.path": "2001:db8::88,2001:db8::66"}),
        (other, {"bi6.sid": None}),
    ]
    locators = ",".join(odd.subdomain["bi6"]["locators"])
    assert_dissected(tmp_path, cases, f"-obi6.locators:{locators}", "-obi6.low_bits:11")
    unaided = [(address, {"bi6.sid": None}), (srh, {"bi6.bit": "2,384", "bi6.bfr_id": None, "bi6.guessed": "1"})]
    assert_dissected(tmp_path, unaided)


def test_a_clusters_tallies_receipts_and_probes(site, tmp_path):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    site.start(hosts)
    capture = site["switch"].socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    capture.bind(("to1", 3))
    frames, groups = [], ("239.1.1.1", "ff3e::1")
    for port, group in enumerate(groups, 5000):
        wait_for_delivery(PlainSender(hosts[0], group, port), PlainListener(hosts[1], group, port=port))

    def has_both_kinds_for_both_groups():
        frames.extend(gather(capture, lambda: capture.recv(65536), quiet=0))
        return all(
            any(frame[106:109] == b"\xb1\xe7" + kind and wire.address(group) in frame[126:] for frame in frames)
            for kind in (b"\1", b"\2")
            for group in groups
        )

    wait_for(has_both_kinds_for_both_groups)
    names = "kind bfr_id group group6 sent_packets sent_bytes got_packets got_bytes lost damaged".split()
    rows = dissect(tmp_path, frames, [f"bier_tally.{name}" for name in names] + ["bier.bfr_id", "bfd.version"])
    assert any("bfd.version" in row and "bier.bfr_id" not in row for row in rows)
    messages = [{name.removeprefix("bier_tally."): value for name, value in row.items()} for row in rows]
    for kind, ends, count in (("1", ("1", "2"), "sent"), ("2", ("2", "1"), "got")):
        ours = [row for row in messages if row.get("kind") == kind and f"{count}_packets" in row]
        assert {(row["bfr_id"], row["bier.bfr_id"], row.get("damaged")) for row in ours} == {(*ends, None)}
        for name, group in zip(("group", "group6"), groups):
            assert any(group in row.get(name, "").split(",") for row in ours)
        # Each datagram has 100 bytes, after 8 of UDP.
        amounts = {
            (int(packets), int(size))
            for row in ours
            for packets, size in zip(row[f"{count}_packets"].split(","), row[f"{count}_bytes"].split(","))
        }
        assert any(packets and size == 108 * packets for packets, size in amounts)


def test_damage_is_named_and_nothing_breaks_the_script(tmp_path):
    whole, rng = bier_in([1]), random.Random(1)
    record = b"\1" + bytes(72)
    tally = bier_in([1], payload=wire.ip("10.0.0.1", "239.1.1.1", 253, b"\xb1\xe7\1" + bytes(17) + record))
    srh = inbound(wire.IPV6, Layout(bsl=256).packet(5, path=[bytes(16)]))
    damaged = [whole[:25], whole[:57], bier_in([1], version=1), bier_in([1], code=0), bier_in([1], code=8)]
    other_mpls = inbound(wire.MPLS, (99 << 12 | 0x140).to_bytes(4, "big") + wire.PAYLOAD)
    cases = [(frame, {"bier.damaged": "1"}) for frame in damaged] + [
        (whole[:58], {"bier.damaged": None, "bier.bfr_id": "1"}),
        (tally, {"bier_tally.damaged": None}),
        (tally[:-1], {"bier_tally.damaged": "1"}),
        (srh[:100], {"bi6.damaged": "1"}),
        (other_mpls, {"mpls.label": "99", "ip.dst": "239.1.1.1", "bier.ttl": None}),
    ]
    for frame in (whole, bier_in([1], mpls=True), tally, srh, other_mpls):
        cases += [(frame[:size], {}) for size in range(14, len(frame))]
        for place in range(14, len(frame)):
            cases.append((frame[:place] + rng.randbytes(1) + frame[place + 1 :], {}))
    assert_dissected(tmp_path, cases, "-obi6.locators:fd00:0:1::/48")


def test_it_takes_another_name_where_wireshark_has_a_bier(tmp_path):
    (tmp_path / "own.lua").write_text('own = Proto("bier", "Bit Index Explicit Replication")\n')
    assert_dissected(tmp_path, [(bier_in([3]), {"bier2.bfr_id": "3"})], before=[tmp_path / "own.lua"])
