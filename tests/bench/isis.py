"""How long a router takes to learn a large network from one IS-IS neighbour."""
import contextlib
import os
import pathlib
import re
import time

from support.isis import PSNP, beside_speaker, bier, link, lsp, prefix, shown, tlv
from support.run import wait_for
from support.site import Site

from . import report
from .control import line

ROUNDS = int(os.environ.get("BIER_ISIS_ROUNDS", "5"))
COUNTS = [int(count) for count in os.environ.get("BIER_ISIS_ROUTERS", "1000 10000").split()]


def router(n, count, *more, sequence=1):
    """Routers 2 and up form a grid, 32 wide, with this router at a corner."""
    at = n - 2
    beside = [at - 32, at + 32] + [at + step for step in (-1, 1) if (at + step) // 32 == at // 32]
    links = [link(other + 2) for other in beside if 0 <= other < count] + [link(1)] * (n == 2)
    own = tlv(137, b"r%d" % n), prefix(f"10.30.{n >> 8}.{n & 255}", bier(n))
    return lsp(n, *own, *links, *more, sequence=sequence)


def time_to_know(host, routes, started):
    """The agent writes this file just after the tables; `show` would take too long to be polled."""
    saved = pathlib.Path(f"/run/bier/net-{os.stat(f'/run/netns/{host.name}').st_ino}.isis0")
    wait_for(lambda: b'"routes":%d,' % routes in saved.read_bytes(), 120)
    return 1000 * (time.perf_counter() - started)


def learn(folder, count):
    with contextlib.ExitStack() as stack:
        site = Site(stack, folder)
        agent, speaker = beside_speaker(site)
        lsps = [router(n, count) for n in range(2, count + 2)]
        before = site["R"].json("show")["generation"]
        started = time.perf_counter()
        speaker.greet()
        for at in range(0, count, 500):
            speaker.send(*lsps[at : at + 500])
            speaker.next(PSNP, lambda psnp: lsps[min(at + 500, count) - 1][12:26] in psnp)
        first = time_to_know(site["R"], count, started)
        assert len(shown(site["R"])["routers"]) == count
        changes = site["R"].json("show")["generation"] - before
        time.sleep(1)
        started = time.perf_counter()
        speaker.send(router(count + 1, count, link(count + 40), sequence=2), router(count + 40, 0, link(count + 1)))
        more = time_to_know(site["R"], count + 1, started)
        peak = re.search(r"VmHWM:\s*(\d+)", pathlib.Path(f"/proc/{agent.process.pid}/status").read_text())
        return first, changes, int(peak[1]) * 1024 / 1e6, more


def isis(folder):
    labels = ("hello to full tables, ms", "changes of the tables for that", "peak memory, MB", "one more router, ms")
    rows = []
    for count in COUNTS:
        columns = zip(*(learn(folder, count) for _ in range(ROUNDS)))
        rows += [line(f"{count:,} routers: {label}", values, digits=0) for label, values in zip(labels, columns)]
    report.table("IS-IS", ["What", "Median", "Target"], rows)
