"""What a fault in a relay tree costs its receivers, and what checking for one costs."""
import contextlib
import ipaddress
import os
import socket
import statistics
import time

from support.faults import FAULTS, GROUP, Tree, steady, stopped
from support.lab import Stream
from support.net import Agent, join
from support.run import BIER, ROOT, run, wait_for
from support.site import Site

from . import host, report
from .cluster import Cluster, cpu_time
from .station import ROUTER_CPU, SENDER_CPU

UNCOUNTED = str(ROOT / "build/uncounted/bier")
FAULT_SECONDS, WATCHED_SECONDS, SET_UPS = 6, 8, 9
MS_PER_PACKET = 5
LABELS = {
    "one_host_out_of_reach": "a relay cannot reach one host",
    "only_the_sender_is_heard": "receivers may talk only to the sender",
    "large_packets_dropped": "packets over 1,300 bytes are dropped after a relay",
    "source_port_dropped": "the flow's source port is dropped before a relay",
    "lossy_link": "a relay's link loses 10%",
    "slow_relay": "a relay may send 3 Mbit/s",
    "half_go_dark": "14 of 28 receivers go dark",
    "relay_dies_in_a_stall": "a relay dies while the sender's agent is stopped",
}


def loss_to(folder, fault, datapath):
    """Milliseconds of the flow, for the healthy receiver that lost most."""
    with contextlib.ExitStack() as stack:
        tree = Tree(Site(stack, folder), *((29, 3) if fault == "half_go_dark" else (7, 2)), datapath)
        tree.wait_for_shape()
        with steady(tree.source) as stream:
            time.sleep(0.5)
            with FAULTS[fault](tree) as unreachable:
                time.sleep(FAULT_SECONDS)
            time.sleep(0.5)
        got = [tree.numbers(n) for n in tree.listeners if n not in unreachable]
        assert all(len(set(numbers)) == len(numbers) for numbers in got)
        return MS_PER_PACKET * (stream.sent - min(map(len, got)))


@contextlib.contextmanager
def agent_away(tree, n):
    tree.agents[n].stop()
    yield
    Agent(tree.hosts[n], tree.site.file)


@contextlib.contextmanager
def unplugged(tree, n):
    tree.switch.ip(f"link set {tree.port_of(n)} down")
    yield
    tree.switch.ip(f"link set {tree.port_of(n)} up")


OUTAGES = {
    "the receiver has no carrier for 25 s": lambda tree: unplugged(tree, 1),
    "the sender has no carrier for 25 s": lambda tree: unplugged(tree, 0),
    "the receiver is cut off for 25 s": lambda tree: tree.cut_off(1),
    "the sender is cut off for 25 s": lambda tree: tree.cut_off(0),
    "the receiver's agent is away for 25 s": lambda tree: agent_away(tree, 1),
    "the sender's agent is stopped for 25 s": lambda tree: stopped(tree.agents[0]),
}


def outages(folder):
    """They run side by side, as nearly all of their time is waiting."""
    with contextlib.ExitStack() as stack:
        trees = []
        for n in range(len(OUTAGES)):
            (folder / f"outage{n}").mkdir()
            trees.append(Tree(Site(stack, folder / f"outage{n}"), 2))
            wait_for(trees[-1].parents)
        streams, ends = [stack.enter_context(steady(tree.source)) for tree in trees], []
        with contextlib.ExitStack() as during:
            for tree, stream, outage in zip(trees, streams, OUTAGES.values()):
                during.callback(lambda stream=stream: ends.insert(0, stream.sent))  # after the outage's own end
                during.enter_context(outage(tree))
            time.sleep(25)
        time.sleep(2)
        for label, tree, end in zip(OUTAGES, trees, ends):
            got = set(tree.numbers(1))
            missing = set(range(max(got))) - got
            late = MS_PER_PACKET * sum(n >= end for n in missing)
            yield label, MS_PER_PACKET * len(missing), late, report.verdict(late, 500, True)


def faults(folder):
    rows = []
    for fault, label in LABELS.items():
        losses = [loss_to(folder, fault, datapath) for datapath in ("tc", "xdp")]
        rows.append([label, *losses, report.verdict(max(losses), 300, True)])
    report.table("The most that a healthy receiver loses, ms", ["Fault", "TC", "XDP", "Target"], rows)
    report.table("Outages", ["What", "ms lost in all", "ms lost after its end", "Target"], list(outages(folder)))


def cost_of_counting(make, *arguments, **keys):
    """Where its memory lies moves a router's speed by more than counting does, so each is set up many times."""
    ratios = []
    for _ in range(SET_UPS):
        with contextlib.ExitStack() as stack:
            os.sched_setaffinity(0, {ROUTER_CPU})
            stack.callback(os.sched_setaffinity, 0, {ROUTER_CPU, SENDER_CPU})
            pair = [make(stack, *arguments, binary=binary, **keys)[0] for binary in (BIER, UNCOUNTED)]
            rates = [[router.measure() for router in pair] for _ in range(13)][1:]
            ratios.append(statistics.median(ours / bare for ours, bare in rates))
    return [report.figure(ratios, 3), report.verdict(statistics.median(ratios), 0.97)]


def agents_work(hosts, pids, send, pause):
    """The sender's and a receiver's share of a core, and the messages that each sends a second."""

    def sample():
        return [*map(cpu_time, pids), *(host.counters()["imposed"] for host in hosts), stream.sent, time.monotonic()]

    with Stream(send, pause) as stream:
        time.sleep(3)
        before = sample()
        time.sleep(WATCHED_SECONDS)
        sender, receiver, imposed, receipts, packets, seconds = (b - a for a, b in zip(before, sample()))
    shares = [f"{100 * spent / seconds / 1e9:.2f}" for spent in (sender, receiver)]
    return [f"{packets / seconds:.0f}", *shares, *(f"{count / seconds:.0f}" for count in (imposed - packets, receipts))]


def in_a_tree(folder, flows, pause):
    with contextlib.ExitStack() as stack:
        tree = Tree(Site(stack, folder), 18, 16)
        groups = [str(ipaddress.ip_address(GROUP) + 256 + n) for n in range(flows)]
        for receiver in tree.hosts[1:]:
            receiver.sysctl("ipv4/igmp_max_memberships", flows)
            for first in range(0, flows, 100):
                sock = receiver.socket(socket.AF_INET, socket.SOCK_DGRAM)
                for group in groups[first : first + 100]:
                    join(sock, 0, group)
        tree.wait_for_shape()
        pids = [agent.process.pid for agent in tree.agents[:2]]
        row = agents_work(
            tree.hosts[:2], pids, lambda n: tree.source.sock.sendto(bytes(200), (groups[n % flows], 5000)), pause
        )
        return [*row, tree.agents[0].log().count("its own copies")]


def in_a_large_tree(folder):
    with contextlib.ExitStack() as stack:
        net = Cluster(stack, folder, 257)
        pids = [run("ip", "netns", "pids", host.name).out.split()[0] for host in net.hosts[:2]]
        row = agents_work(net.hosts[:2], pids, lambda n: net.source.send(bytes(200)), 0.01)
        return [*row, net.doubted()]


def checks(folder):
    rows = [
        ["socket to 1", *cost_of_counting(host.from_socket, 200, 1)],
        ["socket to 64, by relays", *cost_of_counting(host.from_socket, 200, 64, fanout=16)],
        ["tunnel to socket", *cost_of_counting(host.to_socket, 200)],
    ]
    report.table("Packets a second, over those of programs that count no flows", ["Case", "Ratio", "Target"], rows)
    rows = [
        ["one flow, 17 receivers", *in_a_tree(folder, 1, 0.0001)],
        ["1,000 slow flows, 17 receivers", *in_a_tree(folder, 1000, 0.001)],
        ["one flow, 256 receivers", *in_a_large_tree(folder)],
    ]
    heading = ["Case", "packets/s", "sender's agent, % of a core", "a receiver's", "tallies/s", "receipts/s", "doubted"]
    report.table("The agents' work while flows run", heading, rows)
