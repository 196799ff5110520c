"""Losses that no program sees are worked out from two counts, which must hold while traffic flows."""
import contextlib
import json
import os
import socket

import pytest

from support import wire
from support.bpf import shorten_devmaps
from support.lab import Stream
from support.rig import bier_in, star
from support.run import BIER, wait_for

CPUS = sorted(os.sched_getaffinity(0))[:2]
PORTS = pytest.mark.parametrize("ports", [3, 11], ids=["one pass", "two passes"])


def lossy_router(rig, ports):
    """Returns the network, a frame that loses no copy, and one that loses one."""
    net = rig(ports + 1, ipv6=False)
    net.apply(star([[]] + [[n] for n in range(1, ports + 1)]))
    shorten_devmaps(net.router, "eth0", 3)
    return net, bier_in([1, ports]), bier_in([1, 2, 3])


def stream(net, frame, cpu=CPUS[0], burst=2):
    def send(_):
        os.sched_setaffinity(0, {cpu})
        net.tap.send("eth0", *[frame] * burst)

    return Stream(send)


def from_another_cpu(net, *argv, **options):
    """So bier runs beside the stream, and cannot go and look on the CPU that forwards it."""
    return json.loads(net.router.run("taskset", "-c", CPUS[1], BIER, *argv, "--json", **options).out)


def gravest(report, subject):
    return next((entry["severity"] for entry in report["findings"] if entry["subject"] == subject), None)


@PORTS
def test_other_traffic_hides_no_lost_copy(rig, ports):
    net, whole, lossy = lossy_router(rig, ports)
    net.tap.send("eth0", lossy)

    def exact():
        drops = net.router.drops()
        assert drops in ({}, {"copy_failed": 1})
        return drops

    # A CPU that is too busy to be visited leaves a lower bound, so one reading may miss it.
    with stream(net, whole, CPUS[0]), stream(net, whole, CPUS[-1]):
        wait_for(lambda: all(exact() for _ in range(3)), 30)


@PORTS
def test_a_lower_bound_is_never_too_high_and_raises_no_alarm(rig, ports):
    net, whole, lossy = lossy_router(rig, ports)
    for _ in range(20):
        net.tap.send("eth0", *[lossy] * 100)
        net.tap.take(200, quiet=0)
    with stream(net, whole):
        for _ in range(3):
            assert from_another_cpu(net, "stats")["drops"]["copy_failed"] <= 2000
            assert gravest(from_another_cpu(net, "doctor"), "copy_failed") in (None, "notice")
    wait_for(lambda: from_another_cpu(net, "stats")["drops"]["copy_failed"] == 2000)


def test_the_count_is_kept_when_the_counters_move_to_a_larger_map(rig):
    """The map is copied a slot at a time, and the stream's set has a slot far from its neighbour's."""
    net, topology = rig(4, ipv6=False), star([[], range(1, 65536, 256), [2], [3]])

    def grow(subdomains):
        topology["subdomains"] = [{"id": n} for n in range(subdomains)]
        from_another_cpu(net, "apply", "-", "--node", "R", stdin=topology)

    def assert_next_loss_makes(count):
        shorten_devmaps(net.router, "eth0", 3)
        net.tap.send("eth0", bier_in([1, 2, 3]))
        wait_for(lambda: net.router.drops().get("copy_failed") == count)

    grow(4)
    with stream(net, bier_in([1], bift_id=wire.default_id(subdomain=3, si=255)), burst=1000):
        grow(8)
    assert net.router.counters()["sent_xdp"] > 50
    assert_next_loss_makes(1)
    grow(14)
    assert_next_loss_makes(2)


def assert_a_loss_only_while_it_goes_on(net, losing, subject):
    def verdict():
        done = net.router.bier("doctor", "--json", status=None)
        severity = gravest(json.loads(done.out), subject)
        assert done.returncode == (severity == "loss")
        assert not severity or f"dropped as {subject}{', some just now' * done.returncode}:" in done.out
        return severity

    with losing:
        wait_for(lambda: verdict() == "loss", 30)
    wait_for(lambda: verdict() == "notice")


def test_doctor_sees_copies_fail(rig):
    net, _, lossy = lossy_router(rig, 3)
    assert_a_loss_only_while_it_goes_on(net, stream(net, lossy), "copy_failed")


def test_doctor_sees_a_driver_drop_frames(rig):
    net, _, _ = lossy_router(rig, 3)
    net.peers.ip("link set eth1 mtu 1000")
    sock = net.router.socket(socket.AF_PACKET, socket.SOCK_RAW)

    def send(_):
        with contextlib.suppress(OSError):
            sock.sendto(bytes(1400), ("eth1", 0))

    assert_a_loss_only_while_it_goes_on(net, Stream(send), "tx_dropped")
