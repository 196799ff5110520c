"""A chroot or a sandbox may have no /sys, which is where libbpf counts the CPUs."""
import json
import os

from support.rig import bier_in, bier_out, star
from support.run import confined


def test_each_cpus_packets_are_forwarded_and_counted(rig, tmp_path):
    net, bare, cpus = rig(2), confined(tmp_path, "mount -t tmpfs none /sys"), os.sched_getaffinity(0)
    net.router.run(bare, "apply", "-", "--node", "R", stdin=star([[1], [2]]))
    try:
        for cpu in cpus:
            os.sched_setaffinity(0, {cpu})
            net.check([bier_in([2])], [bier_out("eth1", [2])])
    finally:
        os.sched_setaffinity(0, cpus)
    counters = json.loads(net.router.run(bare, "stats", "--json").out)["counters"]
    assert counters["sent_xdp"] + counters["sent_tc"] == len(cpus)
