"""The attached programs under bpf_prog_test_run, against the oracle."""
import random
import re

import pytest

from support import oracle, wire
from support.bpf import TC_SHOT, XDP_PASS, XDP_REDIRECT, Programs
from support.relays import Actor
from support.rig import bier_in, bier_out, inbound, outbound, star


@pytest.mark.parametrize("bsl", [64, 128, 256, 512, 1024, 2048, 4096])
def test_xdp_selects_and_tc_copies_as_the_oracle_does(rig, bsl):
    rng = random.Random(bsl)
    ids = [1, bsl] + rng.sample(range(2, bsl), 28)
    net = rig(6)
    net.apply(star([ids[i::6] for i in range(6)], bsl=bsl))
    programs, expected = Programs(net.router), []
    bift = oracle.make_bift({n: i % 6 for i, n in enumerate(ids)}, bsl, 0)
    for bits in [1 << (n - 1) for n in ids] + [oracle.random_bits(rng, ids, bsl) for _ in range(100)]:
        frame = inbound(wire.BIER, wire.header(wire.default_id(bsl), bits, bsl) + wire.PAYLOAD)
        copies = oracle.forward(bits, bift)
        verdict, after, _ = programs.xdp(frame)
        if copies:
            # The port set rides to the egress program in the first eight bytes.
            assert (verdict, after[12:]) == (XDP_REDIRECT, frame[12:])
            assert int.from_bytes(after[:8], "little") == sum(1 << port for port, _ in copies)
        else:
            assert (verdict, after) == (XDP_PASS, frame)
        assert programs.tc(frame)[0] == (programs.consumed if copies else TC_SHOT)
        expected += [
            outbound(f"eth{port}", wire.BIER, wire.header(wire.default_id(bsl), share, bsl, ttl=63) + wire.PAYLOAD)
            for port, share in copies
        ]
    net.check([], expected)


def test_cut_at_every_length(rig):
    net = rig(2)
    net.apply(star([[1], [2]]))
    programs, frame = Programs(net.router), bier_in([2])
    for size in range(14, len(frame) + 1):
        assert programs.xdp(frame[:size])[0] == (XDP_REDIRECT if size >= 58 else XDP_PASS)
        assert programs.tc(frame[:size])[0] == (programs.consumed if size >= 58 else TC_SHOT)
    net.check([], [("eth1", bier_out("eth1", [2])[1][:size]) for size in range(58, len(frame) + 1)])


@pytest.mark.parametrize("cluster", [False, True], ids=["router", "cluster"])
def test_the_verifier_has_little_to_do(rig, cluster):
    """A loop that it cannot prune adds half a second to every load, and nothing else would show it."""
    net, hosts = rig(8), [f"10.20.0.{n}" for n in range(1, 40)]
    if cluster:
        Actor(net, "xdp").become(hosts[0], {"hosts": hosts}, [])
    else:
        net.apply(star([[n + 1] for n in range(8)], own=9))
    programs = Programs(net.router)
    for fd in (programs.tc_fd, programs.xdp_fd):
        with open(f"/proc/self/fdinfo/{fd}") as facts:
            assert 0 < int(re.search(r"verified_insns:\s*(\d+)", facts.read())[1]) < 100000
