"""What traffic that is not ours pays for passing the programs."""
import contextlib
import os
import statistics

from support import wire
from support.bpf import TC_UNSPEC, XDP_PASS, Programs, run_program
from support.rig import give_prefixes, inbound, star

from . import report
from .forwarding import ROUNDS
from .station import ROUTER_CPU, SENDER_CPU, Objects, Station

IPV4 = inbound(wire.IPV4, wire.udp("10.9.9.9", "10.8.8.8", bytes(86)))
FRAMES = {
    "IPv4 unicast": IPV4,
    "IPv6 unicast": inbound(wire.IPV6, wire.udp("2001:db8::9", "2001:db8::8", bytes(66))),
    "ARP": inbound(0x806, bytes(46)),
    "Another MPLS label": inbound(wire.MPLS, b"\0\6\x41\x40" + IPV4[14:]),
}
REPEAT = 300000


def router(stack, folder, datapath):
    station = Station(stack, 1)
    if datapath:
        station.run_agent(folder, give_prefixes(star([[1], [2]], encap="mpls"), v6=False), datapath)
    return station


def in_programs(ours, empty, frame):
    runs = [ours.xdp(frame, REPEAT), ours.tc(frame, REPEAT)]
    assert [verdict for verdict, _, _ in runs] == [XDP_PASS, TC_UNSPEC]
    bare = [run_program(empty.program(name), frame, repeat=REPEAT) for name in ("pass", "pass_tc")]
    return sum(ns for _, _, ns in runs) - sum(ns for _, _, ns in bare)


def on_a_veth(stations):
    """Nanoseconds over the first station's, with sender and router on one core."""
    for station in stations:
        station.router.run("ethtool", "-K", "eth0", "gro", "on")
        station.peers.run("ethtool", "-K", "eth0", "tso", "off")
    socks, frame = [station.sender() for station in stations], b"\2other" + IPV4[6:]
    os.sched_setaffinity(0, {ROUTER_CPU})
    rounds = [[2e7 / s.blast(0.02, sock, [frame]) for s, sock in zip(stations, socks)] for _ in range(2 * ROUNDS)]
    os.sched_setaffinity(0, {ROUTER_CPU, SENDER_CPU})
    return [statistics.median(times[i] - times[0] for times in rounds) for i in range(1, len(stations))]


def not_ours(folder):
    with contextlib.ExitStack() as stack:
        bare, passing, auto, tc = (router(stack, folder, path) for path in (None, None, "auto", "tc"))
        ours, empty, rows = Programs(auto.router), Objects(stack), []
        for name, frame in FRAMES.items():
            added = statistics.median(in_programs(ours, empty, frame) for _ in range(ROUNDS))
            rows.append([f"{name}: our two programs, over two empty ones", added, report.verdict(added, 10, True)])
        empty.attach(passing.router, "eth0", "pass")
        labels = ("an empty XDP program", "`--datapath auto`", "`--datapath tc`")
        for label, added in zip(labels, on_a_veth([bare, passing, auto, tc])):
            rows.append([f"IPv4 unicast on a veth: {label}, over no program", round(added), ""])
    report.table("Traffic that is not ours", ["Case", "ns/packet", "Target"], rows)
