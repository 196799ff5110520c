"""A relay tree is an economy, and never a condition of delivery. `make bench` times what these faults cost."""
import itertools
import struct
import time

import pytest

from support.bpf import keys_in, write_map
from support.faults import FAULTS, GROUP, PROBE, Tree, numbered, steady, stopped
from support.lab import Stream
from support.run import wait_for
from support.site import PlainSender

COUNTED_FLOWS = 16384
THIN_LINK = """table bridge thin { chain forward { type filter hook forward priority -198;
    iifname to1 ip length > 1300 limit rate over 600/second burst 20 packets drop; }; }"""


class Flow:
    """A stream of 2 Mbit/s, and the numbers that each listener has got."""

    def __init__(self, tree):
        self.tree, self.got = tree, {n: [] for n in tree.listeners}
        self.stream = steady(tree.source)

    def read(self):
        for n, got in self.got.items():
            got += self.tree.numbers(n)
            assert len(got) == len(set(got)), f"host {n} got a packet twice"
        return self.got

    def has_all(self, hosts, first, last):
        got = self.read()
        return all(set(got[n]) >= set(range(first, last)) for n in hosts)

    def wait_until_whole(self, hosts, packets=60):
        """Returns the number from which they have lost nothing."""
        hosts = list(hosts)

        def whole():
            last = self.stream.sent - 5
            return last - packets >= first and self.has_all(hosts, last - packets, last) and last - packets

        first = self.stream.sent
        return wait_for(whole)

    def assert_whole_since(self, hosts, first):
        last = self.stream.sent
        wait_for(lambda: self.has_all(hosts, first, last), 5)


def doubted(tree):
    return [line.split('"')[1] for line in tree.agents[0].log().splitlines() if "its own copies" in line]


@pytest.mark.parametrize("fault,datapath", zip(FAULTS, itertools.cycle(["tc", "xdp"])))
def test_healthy_receivers_are_served_while_a_fault_lasts(site, fault, datapath):
    tree = Tree(site, datapath=datapath)
    tree.wait_for_shape()
    flow = Flow(tree)
    with flow.stream:
        flow.wait_until_whole(tree.listeners, 10)
        with FAULTS[fault](tree) as unreachable:
            wait_for(lambda: doubted(tree) or fault == "relay_dies_in_a_stall")
            flow.wait_until_whole(set(tree.listeners) - unreachable)
        flow.wait_until_whole(tree.listeners, 10)


@pytest.mark.parametrize("fault", ["large_packets_dropped", "one_host_out_of_reach"])
def test_a_host_comes_back_only_when_marks_have_come_through(site, fault):
    """Its trials cost nobody a packet, and neither does its return."""
    tree = Tree(site, count=4)
    parents = tree.wait_for_shape()
    flow = Flow(tree)
    with flow.stream:
        with FAULTS[fault](tree):
            wait_for(lambda: doubted(tree))
            since = flow.wait_until_whole(tree.listeners)
            marks = tree.hosts[tree.relay].counters()["sent"]
            wait_for(lambda: tree.hosts[tree.relay].counters()["sent"] > marks + 45)
            time.sleep(0.7)
            assert "again" not in tree.agents[0].log()
        assert tree.wait_for_shape() == parents
        flow.wait_until_whole(tree.listeners, 20)
        flow.assert_whole_since(tree.listeners, since)
    assert doubted(tree) == [tree.addresses[tree.child]]


def test_a_receiver_whose_agent_is_away_gets_its_own_copies(site):
    tree = Tree(site, count=4)
    tree.wait_for_shape()
    flow = Flow(tree)
    with flow.stream, stopped(tree.agents[tree.child]), FAULTS["one_host_out_of_reach"](tree):
        flow.wait_until_whole(tree.listeners)
    assert f'"{tree.addresses[tree.child]}" does not say what it receives' in tree.agents[0].log()


def test_relays_are_tried_again_if_the_sender_cannot_carry_direct_copies(site):
    """Its link takes three copies of the flow. A hiccup makes it send six."""
    tree = Tree(site)
    tree.wait_for_shape()
    flow = Flow(tree)
    tree.switch.run("nft", "-f", "-", stdin=THIN_LINK)
    with flow.stream:
        with tree.dropping("iifname to1 ip length > 1300"):
            wait_for(lambda: len(doubted(tree)) >= 6)
        wait_for(lambda: "the relays are tried again" in tree.agents[0].log())
        tree.wait_for_shape()
        flow.wait_until_whole(tree.listeners, 20)


def test_a_sound_tree_stays_a_tree_and_an_idle_one_is_not_checked(site):
    tree = Tree(site)
    parents = tree.wait_for_shape()
    for size in (1, 1300, 5000, 60000):
        with Stream(lambda n: tree.source.send(numbered(n, size)), pause=0.005) as stream:
            wait_for(lambda: stream.sent > 40)
    assert tree.wait_for_shape() == parents and not doubted(tree)

    def quiet():
        before = tree.hosts[0].counters()["imposed"]
        time.sleep(2.2)
        return tree.hosts[0].counters()["imposed"] == before

    wait_for(quiet)


def test_a_flow_past_the_limit_is_carried_without_relays(site):
    """The agent stands still, as it would send 16,384 tallies. Its lease on the relays is made endless."""
    tree = Tree(site, count=4, flows=[{"group": "239.2.0.0/16", "ingress": "10.20.0.1", "receivers": "10.20.0.1"}])
    tree.wait_for_shape()
    sender, other = tree.hosts[0], "239.2.255.255"
    with stopped(tree.agents[0]):
        write_map(sender, "eth0", "relays", struct.pack("Q8x", 2**63) + b"\1\0" * 64)
        for n in range(COUNTED_FLOWS - keys_in(sender, "eth0", "sent")):
            tree.source.sock.sendto(b"x", (f"239.2.{n >> 8}.{n & 255}", 9))
        assert sender.counters()["uncounted"] == 0 and list(tree.parents().values()).count(0) == 2
        tree.source.sock.sendto(b"x", (other, 9))
        assert sender.counters()["uncounted"] == 1
        tree.source = PlainSender(sender, GROUP)
        sender.ip("addr add 10.20.9.9/32 dev bier0")
        tree.source.sock.bind(("10.20.9.9", 0))
        assert tree.parents() == {1: 0, 2: 0, 3: 0}
        assert all(PROBE in listener.take() for listener in tree.listeners.values())
