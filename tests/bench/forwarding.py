"""Forwarding speed, each case beside its yardstick in interleaved runs."""
import contextlib
import os
import statistics
import threading

from support.rig import bier_in, bier_out, star
from support.run import ROOT

from . import report
from .cases import Cases, payload
from .station import ROUTER_CPU, SENDER_CPU, Objects, Station

ROUNDS = int(os.environ.get("BENCH_ROUNDS", 45))
SECONDS = float(os.environ.get("BENCH_SECONDS", 0.04))


def interleave(folder, *setups, rounds=ROUNDS):
    """Each setup is a method of Cases and its arguments. Returns ([rate], [ns]) for each."""
    with contextlib.ExitStack() as stack:
        stations = [getattr(Cases(stack, folder), name)(*args, **keys).start() for name, args, keys in setups]
        for station in stations:
            station.measure(0.4)  # the agent learns the port set
        taken = [[station.measure(SECONDS) for station in stations] for _ in range(rounds)]
    return [tuple(zip(*results)) for results in zip(*taken)]


def case(name, *args, **keys):
    return name, args, keys


def row(label, ours, theirs, target=None):
    ratios = [a / b for a, b in zip(ours[0], theirs[0])]
    return [
        label,
        f"{statistics.median(ours[0]) / 1e6:.2f}",
        f"{statistics.median(ours[1]):.0f}",
        f"{statistics.median(theirs[0]) / 1e6:.2f}",
        f"{statistics.median(theirs[1]):.0f}",
        report.figure(ratios),
        report.verdict(statistics.median(ratios), target),
    ]


def heading(yardstick):
    return ["Case", "M copies/s", "ns/packet", f"{yardstick}: M copies/s", "ns/packet", "Ratio", "Target"]


def fan_out(folder):
    rows, series = [], {"bare XDP broadcast": {}, "bier, XDP": {}, "bier, TC": {}, "Linux bridge": {}}
    for size in (128, 1400):
        for copies in (1, 2, 4, 8, 16):
            others = [case("bier", copies, datapath="tc"), case("bridge", copies)] if size == 128 else []
            limit, ethernet, mpls, *rest = interleave(
                folder,
                case("limit", copies, size),
                case("bier", copies, size),
                case("bier", copies, size, "mpls"),
                *others,
                rounds=3 * ROUNDS,  # these rows are within a few per cent of their target
            )
            rows += [
                row(f"{copies} × {size} B, {name}", ours, limit, 0.85 if copies > 1 else None)
                for name, ours in (("Ethernet", ethernet), ("MPLS", mpls))
            ]
            for name, result in zip(series, (limit, ethernet, *rest) if rest else ()):
                series[name][copies] = statistics.median(result[0]) / 1e6
    report.table("Against a bare XDP broadcast to the same ports", heading("Limit"), rows)
    report.plot(ROOT / "build/performance.svg", series)


def rivals(folder):
    rows = [
        row("8 copies; the Linux bridge", *interleave(folder, case("bier", 8), case("bridge", 8)), 1.5),
        row("2 of 16; copy to all, then filter", *interleave(folder, case("bier", 2), case("copy_then_filter", 2)), 2),
    ]
    floor = interleave(folder, case("bier", 8), case("limit", 8, egress="pass_copy"))
    rows.append(row("8 copies; a broadcast with an empty egress program", *floor))
    for ports, share in [(16, 0.125), (16, 0.5), (16, 0.9), (64, 0.125), (64, 0.5), (64, 0.9)]:
        results = interleave(folder, *(case("random_sets", ports, path, share) for path in ("auto", "tc")))
        rows.append(row(f"random {share:.0%} of {ports} ports; our TC path", *results, 1))
    report.table("Against other ways to replicate", heading("Other"), rows)


def modes(folder):
    listed = [
        ("BI6, address form", case("bi6", False), 0.9),
        ("BI6, SRH form", case("bi6", True), 0.9),
        ("U-BIER", case("ubier"), 0.9),
        ("BIER-TE", case("te"), None),
        ("MPLS-in-UDP tunnels", case("tunnel"), None),
        ("`--datapath tc`", case("bier", 8, 160, datapath="tc"), None),
    ]
    plain, *results = interleave(folder, case("bier", 8, 160), *(setup for _, setup, _ in listed))
    rows = [row(f"{label}, 160 B", result, plain, target) for (label, _, target), result in zip(listed, results)]
    plain, *results = interleave(folder, *(case("bier", 8, 640, bsl=bsl) for bsl in (256, 1024, 4096)))
    rows += [row("BSL 1024, 640 B", results[0], plain, 0.85), row("BSL 4096, 640 B", results[1], plain, 0.6)]
    report.table("Other modes at 8 copies, against plain BIER with BSL 256", heading("Plain"), rows)


def edge(folder):
    transit, receiver, ingress, single, egress = interleave(
        folder,
        case("bier", 8),
        case("bier", 8, own=True),
        case("ingress", 8),
        case("ingress", 1),
        case("bier", 0, own=True),
    )
    report.table(
        "At the edge, against transit with 8 copies",
        heading("Transit"),
        [
            row("transit with 8 copies, and a receiver", receiver, transit),
            row("ingress from an access link, 8 copies", ingress, transit),
            row("ingress from an access link, 1 copy", single, transit),
            row("egress only (packets delivered)", egress, transit),
        ],
    )


def both_cores(station, feeds):
    """Without NAPI threads each sender does its own forwarding. Returns two cores' rate over one's."""

    def rate(count):
        totals = []

        def feed(cpu, sock, frame):
            os.sched_setaffinity(0, {cpu})
            totals.append(station.blast(SECONDS, sock, [frame]))

        threads = [
            threading.Thread(target=feed, args=(cpu, *pair))
            for cpu, pair in zip((ROUTER_CPU, SENDER_CPU), feeds[:count])
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return sum(totals)

    ratio = 1 / rate(1) * rate(2)
    station.checked_copies()
    return ratio


def second_core(folder):
    halves = {"eth0": list(range(1, 9)), "eth17": list(range(9, 17))}
    with contextlib.ExitStack() as stack:
        ours, bare, data = Station(stack, 17), Station(stack, 17), payload(128, 44)
        ours.run_agent(folder, star([[]] + [[n] for n in range(1, 17)] + [[]]))
        frames = {port: bier_in(ids, port, payload=data) for port, ids in halves.items()}
        for port, ids in halves.items():
            bare.broadcast_to([f"eth{n}" for n in ids]).attach(bare.router, port, "broadcast")
            bare.expected.update({f"eth{n}": frames[port] for n in ids})
            ours.expected.update(bier_out(f"eth{n}", [n], payload=data) for n in ids)
        feeds = [[(station.sender(port), frames[port]) for port in halves] for station in (ours, bare)]
        return list(zip(*([both_cores(*pair) for pair in zip((ours, bare), feeds)] for _ in range(ROUNDS))))


def first_stage(folder):
    """Only the NAPI thread's time counts. The second stage shares the feeder's core, and drops most."""
    with contextlib.ExitStack() as stack:
        bare, staged, whole = Station(stack), Station(stack), Cases(stack, folder).bier(8).start()
        Objects(stack).attach(bare.router, "eth0", "discard")
        staged.run_agent(folder, star([[]] + [[n] for n in range(1, 17)]), options=("--cpus", SENDER_CPU))
        for station in (bare, staged):
            station.start().frames = whole.frames
        whole.measure(0.4)
        os.sched_setaffinity(0, {SENDER_CPU})
        rounds = []
        for _ in range(ROUNDS):
            costs = []
            for station in (bare, staged):
                os.sched_setaffinity(0, {SENDER_CPU})
                before, sent = station.cpu_time(), station.blast(SECONDS)
                costs.append((station.cpu_time() - before) / sent)
            rounds.append((*costs, whole.measure(SECONDS)[1]))
        stats = staged.router.json("stats")
        assert staged.arrived() == 8 * (stats["counters"]["spread"] - stats["drops"]["cpu_queue_full"]) > 0
    bare, staged, whole = zip(*rounds)
    report.table(
        "The first stage of --cpus",
        ["What the receiving core does with a packet", "ns/packet"],
        [
            ["drops it: the veth's own cost", report.figure(bare, 0)],
            ["hands it to another CPU", report.figure(staged, 0)],
            ["makes its 8 copies", report.figure(whole, 0)],
            ["the third over the second", report.figure([a / b for a, b in zip(whole, staged)], 1)],
        ],
    )


def growth(folder):
    rows = []
    for label, small, large in [
        ("255 sets, over 25: transit", case("bier", 8, sets=25), case("bier", 8, sets=255)),
        ("10,000 flows, over 1,000: ingress", case("ingress", 8, 1000), case("ingress", 8, 10000)),
    ]:
        few, many = interleave(folder, small, large)
        rows.append([label, report.figure([a / b for a, b in zip(many[0], few[0])])])
    ours, bare = second_core(folder)
    rows += [
        ["two cores, over one: bier", report.figure(ours)],
        ["two cores, over one: bare broadcast", report.figure(bare)],
    ]
    report.table("Growth", ["Copies per second with", "Ratio"], rows)
