"""--cpus: packets are spread over CPUs by their entropy."""
import json
import os

import pytest

from support.lab import Stream
from support.net import Tap
from support.rig import bier_in, bier_out, star
from support.run import bier, wait_for

CPUS = sorted(os.sched_getaffinity(0))[:2]
TOPOLOGY = star([[1], [2], [3]], own=9)


def apply(net, cpus, **options):
    return net.router.bier("apply", "-", "--node", "R", "--cpus", ",".join(map(str, cpus)), stdin=TOPOLOGY, **options)


def received_by_cpu(router):
    """From the `traffic` map: only a group's entry has copies that were asked for."""
    maps = json.loads(router.run("bpftool", "-j", "prog", "show", "id", xdp_id(router)).out)["map_ids"]
    for number in maps:
        if json.loads(router.run("bpftool", "-j", "map", "show", "id", number).out)["name"] == "traffic":
            entries = json.loads(router.run("bpftool", "-j", "map", "dump", "id", number).out)
            values = [value for entry in entries for value in entry["formatted"]["values"]]
            return {value["cpu"]: value["value"]["xdp_packets"] for value in values if value["value"]["xdp_copies"]}
    raise AssertionError("no traffic map")


def xdp_id(router):
    return router.links()["eth0"]["xdp"]["prog"]["id"]


@pytest.mark.parametrize("cpus", [CPUS, CPUS[-1:]], ids=["all", "one"])
def test_flows_are_spread_and_each_keeps_its_order(rig, cpus):
    net = rig(3, ipv6=False)
    apply(net, cpus)
    packets = [dict(entropy=n % 40, payload=b"%30d" % n) for n in range(200)]
    net.tap.send("eth0", *(bier_in([2, 3], **fields) for fields in packets))
    got = net.tap.take(400)
    for entropy in range(40):
        for n in (1, 2):
            expected = [bier_out(f"eth{n}", [n + 1], **fields) for fields in packets[entropy::40]]
            assert [copy for copy in got if copy in expected] == expected
    counts = received_by_cpu(net.router)
    assert sorted(counts) == cpus and min(counts.values()) >= 50
    assert len(got) == 400 and net.router.counters()["spread"] == 200 and not net.router.drops()


def test_tc_gets_its_share_and_the_option_can_be_taken_back(rig):
    net = rig(3, ipv6=False)
    apply(net, CPUS)
    listener = net.router.listen("239.1.1.1")
    net.check([bier_in([9]), bier_in([2, 9]), bier_in([2], ttl=1)], [bier_out("eth1", [2])])
    assert len(listener.take(2)) == 2 and net.router.drops() == {"ttl_expired": 1}
    assert net.router.json("show")["cpus"] == CPUS
    net.apply(TOPOLOGY)
    net.check([bier_in([2])], [bier_out("eth1", [2])])
    assert net.router.counters()["spread"] == 3 and net.router.json("show")["cpus"] == []


def test_what_a_cpu_has_no_room_for_is_counted(rig):
    """At a real-time priority the sender keeps the CPU's thread from running, for under a second."""
    net = rig(3, ipv6=False)
    apply(net, CPUS[:1])
    tap, frames = Tap(net.peers, "eth1"), [bier_in([2])] * 3000
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CPUS[:1])
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        net.tap.send("eth0", *frames)
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setaffinity(0, allowed)
    arrived = len(tap.take(1, quiet=0.3))
    assert 0 < arrived < len(frames)
    wait_for(lambda: net.router.drops() == {"cpu_queue_full": len(frames) - arrived})
    with Stream(lambda _: net.tap.send("eth0", frames[0])):
        for _ in range(3):
            assert "cpu_queue_full" not in net.router.findings(severity="loss")


@pytest.mark.parametrize("text", ["", "a", "1,0", "0-", "0,", "-1", "0,0", "99999", "0 1"])
def test_a_bad_list_is_wrong_usage(text):
    assert "--cpus: " in bier("apply", "-", f"--cpus={text}", stdin=TOPOLOGY, status=2).err
