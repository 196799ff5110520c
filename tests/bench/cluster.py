"""Labs of hosts with their agents: relay trees, their failure, and what idling costs."""
import contextlib
import os
import pathlib
import socket
import statistics
import struct
import time

from support import wire
from support.lab import Lab, datagram_stream, numbers, on_one_cpu
from support.net import Tap
from support.run import run, wait_for
from support.site import PlainListener, PlainSender

from . import report

GROUP = "239.1.1.1"
IDLE_SECONDS = int(os.environ.get("BENCH_IDLE_SECONDS", 40))
SO_TIMESTAMPNS = 35
ENDING = b" is counted"


class Cluster:
    """The first host sends, and all others have joined."""

    def __init__(self, stack, folder, count, **keys):
        self.names = [f"10.20.{n >> 8}.{n & 255}" for n in range(1, count + 1)]
        self.lab = Lab(stack, folder, {"hosts": self.names, **keys}, "--agents")
        self.hosts = [self.lab[name] for name in self.names]
        self.source = PlainSender(self.hosts[0], GROUP)
        self.listeners = [PlainListener(host, GROUP) for host in self.hosts[1:]]
        wait_for(lambda: not any(host.json("show")["silent"] for host in self.hosts), 120)
        wait_for(self.all_receive, 60)

    def all_receive(self):
        self.source.send(b"0")
        time.sleep(0.2)
        return all([listener.take(quiet=0) for listener in self.listeners])

    def doubted(self):
        return self.hosts[0].bier("status", "--all").out.count("doubted, so")

    def copies_by_host(self, packets=200):
        """The median over the packets, as the hosts' links show it. A counter would have the tallies too."""
        taps = [Tap(host, "eth0") for host in self.hosts]
        for n in range(packets):
            self.source.send(b"%8d" % n + ENDING)
            time.sleep(0.005)
        for listener in self.listeners:
            assert [int(datagram[:8]) for datagram in listener.take(packets, quiet=0)] == list(range(packets))
        return [copies_seen(tap.sock, packets) for tap in taps]

    def latencies(self):
        """Microseconds from before the send until the first and the last copy reach a `bier0`."""
        taps = [Tap(host, "bier0") for host in self.hosts[1:]]
        for tap in taps:
            tap.sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        rounds = []
        for _ in range(60):
            time.sleep(0.02)
            started = time.time_ns()
            self.source.send(b"timed")
            times = sorted(arrival_time(tap.sock, b"timed") - started for tap in taps)
            rounds.append((times[0] / 1000, times[-1] / 1000))
        for tap, listener in zip(taps, self.listeners):
            tap.sock.close()
            listener.take(quiet=0)
        return zip(*rounds)

    def loss_to_a_cut(self, relay):
        """Milliseconds of traffic that the worst-off other receiver loses, with the cut and the return."""
        [network] = [place for name, place in self.lab.places.items() if name not in self.names]
        wait_for(lambda: not self.doubted(), 120)
        for listener in self.listeners:
            listener.take(quiet=0)
        before = self.hosts[relay].counters()["sent"]
        started = time.perf_counter()
        with datagram_stream(self.source, pause=0.004) as stream:
            time.sleep(1.5)
            assert self.hosts[relay].counters()["sent"] > before + 1000, "it is no relay"
            for change in ("add", "del"):
                network.ip(f"rule {change} to {self.names[relay]} blackhole")
                time.sleep(1)
            time.sleep(2)
        interval = (time.perf_counter() - started) / stream.sent
        time.sleep(0.2)
        got = [numbers(listener, quiet=0) for listener in self.listeners]
        assert all(len(set(seen)) == len(seen) for seen in got)
        return 1000 * interval * (stream.sent - min(len(seen) for n, seen in enumerate(got, 1) if n != relay))

    def idle(self):
        """The agents' median share of a core, and one receiver's probes and other packets a second."""
        pids = [run("ip", "netns", "pids", host.name).out.split()[0] for host in self.hosts[1::8]]
        time.sleep(3)
        tap = Tap(self.hosts[1], "eth0", chatter=True)
        before = list(map(cpu_time, pids))
        time.sleep(IDLE_SECONDS)
        shares = [100 * (cpu_time(pid) - then) / IDLE_SECONDS / 1e9 for pid, then in zip(pids, before)]
        frames = [frame for _, frame in tap.take(quiet=0) if frame[36:38] == struct.pack("!H", 6635)]
        probes = sum(map(wire.is_probe, frames))
        return shares, probes / IDLE_SECONDS, (len(frames) - probes) / IDLE_SECONDS


def copies_seen(sock, packets):
    counts = [0] * packets
    with sock, contextlib.suppress(BlockingIOError):
        while True:
            frame, (_, _, kind, _, _) = sock.recvfrom(2048, socket.MSG_DONTWAIT)
            if kind == socket.PACKET_OUTGOING and frame.endswith(ENDING):
                counts[int(frame[-len(ENDING) - 8 : -len(ENDING)])] += 1
    return statistics.median_low(counts)


def arrival_time(sock, ending):
    sock.settimeout(5)
    for _ in range(1000):
        frame, [(_, _, stamp)], _, _ = sock.recvmsg(2048, 64)
        if frame.endswith(ending):
            seconds, nanoseconds = struct.unpack("qq", stamp)
            return seconds * 10**9 + nanoseconds
    raise AssertionError("it did not arrive")


def cpu_time(pid):
    return int(pathlib.Path(f"/proc/{pid}/schedstat").read_text().split()[0])


def tree_column(net):
    with on_one_cpu():
        copies, (first, last) = net.copies_by_host(), net.latencies()
    relays = [n for n, count in enumerate(copies) if n and count]
    return [copies[0], max(copies[1:]), len(relays), report.figure(first, 0), report.figure(last, 0)], relays


def idle_column(net):
    shares, probes, joins = net.idle()
    return [report.figure(shares, 3), f"{probes:.1f}", f"{joins:.1f}"], statistics.median(shares)


def cluster(folder):
    with contextlib.ExitStack() as stack:
        small, _ = idle_column(Cluster(stack, folder, 25))
    with contextlib.ExitStack() as stack:
        net = Cluster(stack, folder, 256)
        (large, share), (tree, relays) = idle_column(net), tree_column(net)
        losses = [net.loss_to_a_cut(relay) for relay in relays[:5]]
    with contextlib.ExitStack() as stack:
        direct, _ = tree_column(Cluster(stack, folder, 256, fanout=0))
    labels = ["copies by the sender", "most copies by another host", "hosts that relay"]
    labels += ["µs to the first receiver", "µs to the last receiver"]
    lost = f"{statistics.median(losses):.0f}, {max(losses):.0f}"
    rows = [*zip(labels, tree, direct), ["ms lost by the others when a relay is cut off: median, worst", lost, ""]]
    report.table("A lab of 256 hosts, of which one sends to all", ["What", "`fanout` 16", "`fanout` 0"], rows)
    labels = ["an agent's share of a core, %", "probes and their replies received a second", "joins and queries"]
    rows = zip(labels, small, large)
    report.table("Idle hosts that have all joined one group", ["What", "25 hosts", "256 hosts"], rows)
    print(f"\nLoss {report.verdict(max(losses), 300, True)}; idle share {report.verdict(share, 0.2, True)}")
