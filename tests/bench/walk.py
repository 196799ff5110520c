"""The scalable-data-plane draft's claim: its two tables against RFC 8279's walk of the BitString."""
import contextlib
import random
import statistics
import struct

from support import oracle, wire
from support.bpf import run_program
from support.rig import inbound

from . import report
from .station import Objects

MEMBERS = 16


def walk(_folder):
    rows, stack = [], contextlib.ExitStack()
    for bsl in (64, 128, 256, 512, 1024, 2048, 4096):
        rng, objects = random.Random(bsl), Objects(stack, words=bsl // 64)
        bift = oracle.make_bift({n: n % MEMBERS for n in range(1, bsl + 1)}, bsl, 0)
        for bit, (fbm, member) in bift.items():
            value = struct.pack("Q", member) + fbm.to_bytes(bsl // 8, "big")
            objects.put("rows", bit - 1, value)
            objects.put("member_rows", member, value)
        cells = [bsl]
        for bits in (wire.bits_of(rng.sample(range(1, bsl + 1), 2)), (1 << bsl) - 1):
            frame = inbound(wire.BIER, wire.header(0, bits, bsl))
            expected = sum(1 << member for member, _ in oracle.forward(bits, bift))
            runs = [
                [run_program(objects.program(name), frame, repeat=100000) for name in ("by_bit", "by_member")]
                for _ in range(7)
            ]
            assert {verdict for pair in runs for verdict, _, _ in pair} == {expected}
            cells += [f"{statistics.median(ns for _, _, ns in results):.0f}" for results in zip(*runs)]
        stack.close()
        entry = 8 + bsl // 8
        rows.append(cells + [f"{bsl * entry:,}", f"{MEMBERS * entry:,}"])
    report.table(
        "RFC 8279's walk against RMT and IBMT, 16 neighbours",
        [
            "BSL",
            "2 bits: walk, ns",
            "RMT and IBMT, ns",
            "All bits: walk, ns",
            "RMT and IBMT, ns",
            "BIFT, bytes",
            "IBMT, bytes",
        ],
        rows,
    )
