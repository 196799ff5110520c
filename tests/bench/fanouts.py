"""When the receivers of a relay tree would get a packet, if each host had a core of its own."""
import collections
import contextlib
import statistics

from support.run import bier_json

from . import host, report

HOP_MICROSECONDS = 25
FANOUTS = 0, 2, 4, 8, 16, 32, 64, 256


def microseconds(make, *arguments, **keys):
    with contextlib.ExitStack() as stack:
        router, _ = make(stack, *arguments, **keys)
        return 1e6 / statistics.median(router.measure() for _ in range(15))


def arrivals(receivers, fanout, copy, packet):
    """The tree is the one that `bier path` gives. A host makes its copies in turn, and then serves its socket."""
    sender, *others = addresses = [f"10.20.{n >> 8}.{n & 255}" for n in range(1, receivers + 2)]
    path = bier_json("path", "-", "--from", sender, "--to", "all", stdin={"hosts": addresses, "fanout": fanout})
    reached, copies = {sender: 0}, collections.Counter()
    for link in path["links"]:
        copies[link["from"]] += 1
        reached[link["to"]] = reached[link["from"]] + packet + copies[link["from"]] * copy + HOP_MICROSECONDS
    return [reached[name] + packet + copies[name] * copy for name in others], copies[sender]


def fanouts(_):
    one, many = (microseconds(host.from_socket, 200, count) for count in (1, 32))
    copy = (many - one) / 31
    rows = []
    for fanout in FANOUTS:
        trees = [arrivals(receivers, fanout, copy, one - copy) for receivers in (100, 1000, 10000)]
        rows.append([fanout, *(f"{min(times):.0f}, {max(times):.0f} ({copies})" for times, copies in trees)])
    title = f"µs to the first and the last receiver (the sender's copies): {copy:.2f} a copy, {one - copy:.2f} a packet"
    report.table(title, ["`fanout`", "100 receivers", "1,000", "10,000"], rows)
