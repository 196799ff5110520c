"""What a host's own unicast pays for the guard on its way out."""
import contextlib
import os
import statistics

from support import wire
from support.bpf import BPF_TCX_EGRESS, LIBBPF, TC_UNSPEC, run_program, tcx_programs
from support.rig import inbound
from support.site import Site

from . import report
from .forwarding import ROUNDS
from .station import Objects

FRAMES = {
    "TCP over IPv4": inbound(wire.IPV4, wire.ip("10.20.0.1", "10.20.0.2", 6, bytes(100))),
    "UDP over IPv4": inbound(wire.IPV4, wire.udp("10.20.0.1", "10.20.0.2", bytes(86))),
    "TCP over IPv6": inbound(wire.IPV6, wire.ip("fd20::1", "fd20::2", 6, bytes(100))),
    "Other MPLS-in-UDP": inbound(wire.IPV4, wire.udp("10.20.0.1", "10.20.0.2", bytes(86), (49152, 6635))),
}
REPEAT = 300000


def guard(folder):
    with contextlib.ExitStack() as stack:
        [host], rows = Site(stack, folder).cluster(["10.20.0.1/24"]), []
        host.apply({"hosts": ["10.20.0.1", "10.20.0.2"]}, "10.20.0.1")
        [number] = tcx_programs(host, host.index("eth0"), BPF_TCX_EGRESS)
        ours, empty = LIBBPF.bpf_prog_get_fd_by_id(number), Objects(stack).program("pass_tc")
        stack.callback(os.close, ours)
        for name, frame in FRAMES.items():
            runs = [[run_program(fd, frame, repeat=REPEAT) for fd in (ours, empty)] for _ in range(ROUNDS)]
            assert {run[0][0] for run in runs} == {TC_UNSPEC}
            rows.append([name, statistics.median(with_it[2] - without[2] for with_it, without in runs)])
    report.table("The guard, over an empty program", ["Leaving", "ns/packet"], rows)
