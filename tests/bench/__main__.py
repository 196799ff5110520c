"""Usage: python3 -m bench [SECTION]... Prints the tables of docs/performance.md."""
import os
import pathlib
import sys
import tempfile

from . import bgp, bystander, checks, cluster, control, fanouts, forwarding, guard, host, isis, pods, walk

SECTIONS = {
    section.__name__: section
    for section in (
        control.control,  # first: it is slower for a while after hundreds of routers are torn down
        host.host,
        host.defaults,
        host.relays,
        host.kernels_share,
        host.many_receivers,
        bgp.bgp,
        isis.isis,
        forwarding.fan_out,
        forwarding.rivals,
        forwarding.modes,
        forwarding.edge,
        bystander.not_ours,
        guard.guard,
        forwarding.growth,
        forwarding.first_stage,
        walk.walk,
        pods.pods,
        cluster.cluster,
        checks.faults,
        checks.checks,
        fanouts.fanouts,
    )
}

if os.geteuid() or set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"run as root, with any of: {' '.join(SECTIONS)}")
print(f"Linux {os.uname().release}, {forwarding.ROUNDS} rounds of {forwarding.SECONDS} s")
with tempfile.TemporaryDirectory() as folder:
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name](pathlib.Path(folder))
