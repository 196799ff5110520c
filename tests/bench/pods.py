"""A full node: what a new pod and a delivery cost, as the pods that are there grow in number."""
import contextlib
import os
import select
import statistics
import time

from support.lab import datagram_stream, numbers, on_one_cpu
from support.pods import add_pod, cpu_seconds, served, write_cluster
from support.run import wait_for
from support.site import PlainListener, PlainSender, Site, wait_for_delivery

from . import report

SIZES = [int(size) for size in os.environ.get("BENCH_PODS", "10 250").split()]
NEWCOMERS, PACKETS, ROUNDS = 9, 2000, 9
FOR_ALL, FOR_NEWCOMERS, FOR_ONE = "239.1.1.1", "239.1.1.2", "239.1.1.3"
SETTLING = 0.3


def first_packet(site, number, agent):
    """The pod has joined before its link is up, so it must be asked. Returns seconds, and the agent's CPU."""
    host, pod, name = site["H2"], site[f"new{number}"], f"pod{number}"
    host.ip(f"link add {name} type veth peer name eth0 netns {pod.name}")
    pod.ip("link set eth0 up", f"addr add 10.245.0.{number % 250 + 1}/16 dev eth0")
    listener = pod.listen(FOR_NEWCOMERS, "eth0", port=5001)
    time.sleep(SETTLING)
    cpu, start = cpu_seconds(agent), time.monotonic()
    host.ip(f"link set {name} up", f"route add 10.245.0.{number % 250 + 1} dev {name}")
    assert select.select([listener.sock], [], [], 10)[0], "a new pod got nothing"
    waited = time.monotonic() - start
    time.sleep(SETTLING)
    host.ip(f"link del {name}")
    time.sleep(SETTLING)
    cpu, idle = cpu_seconds(agent) - cpu, cpu_seconds(agent)
    time.sleep(waited + 2 * SETTLING)
    return waited, cpu - (cpu_seconds(agent) - idle)


@on_one_cpu()
def delivery_ns(sender, listener):
    """All of a packet's way is in its sender's system call."""
    start = time.perf_counter_ns()
    for _ in range(PACKETS):
        sender.send(bytes(100))
    taken = time.perf_counter_ns() - start
    assert len(listener.take(PACKETS)) == PACKETS
    return taken / PACKETS


def pods(folder):
    with contextlib.ExitStack() as stack:
        site, rows, listeners = Site(stack, folder), [], []
        hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
        write_cluster(site, [None, ["pod*"]])
        agent = site.start(hosts)[1]
        to_all, to_newcomers, to_one = (
            PlainSender(hosts[0], group, port) for port, group in enumerate((FOR_ALL, FOR_NEWCOMERS, FOR_ONE), 5000)
        )
        for size in SIZES:
            for n in range(len(listeners) + 1, size + 1):
                last = add_pod(site, "H2", f"pod{n}", n)
                listeners.append(PlainListener(last, FOR_ALL))
            wait_for(lambda: len(served(hosts[1])) == size, 120)
            wait_for(lambda: len(hosts[1].json("show")["joins"]) == size, 120)
            with datagram_stream(to_all, pause=0.02) as stream, datagram_stream(to_newcomers, pause=0.002):
                waits, costs = zip(*(first_packet(site, 2000 + 10 * size + n, agent) for n in range(NEWCOMERS)))
            lost = sum(stream.sent - len(set(numbers(listener, quiet=0))) for listener in listeners)
            one = PlainListener(last, FOR_ONE, port=5002)
            wait_for_delivery(to_one, one)
            times = [delivery_ns(to_one, one) for _ in range(ROUNDS)]
            one.leave()
            wait_for(lambda: len(hosts[1].json("show")["joins"]) == size)
            rows.append(
                [
                    size,
                    f"{1000 * statistics.median(waits):.0f}, {1000 * max(waits):.0f}",
                    report.verdict(1000 * max(waits), 200, at_most=True),
                    f"{lost} of {stream.sent * size}",
                    f"{1000 * statistics.median(costs):.1f}",
                    report.figure(times, 1, 1000),
                ]
            )
    heading = ["Pods", "A new pod's first packet, ms: median, worst", "Target", "Lost by the others"]
    heading += ["The agent's CPU for a pod that comes and goes, ms", "From socket to socket for one listener, µs"]
    report.table("A full node", heading, rows)
