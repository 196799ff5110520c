"""Joins across an outage, or while an agent is away. `make bench` times a flow's return."""
import time

import pytest

from support.faults import GROUP, Tree
from support.net import Agent
from support.run import wait_for
from support.site import PlainListener, PlainSender, arrivals, wait_for_delivery

LIFETIME = 3.5  # of a join, with a query interval of 1 s


def test_joins_outlast_an_absent_agent_but_not_its_programs(site):
    tree = Tree(site, count=2, igmp={"query_interval": 1})
    wait_for_delivery(tree.source, tree.listeners[1])
    tree.agents[1].kill()
    time.sleep(LIFETIME + 1.5)
    assert arrivals(tree.source, tree.listeners[1]) == 20
    tree.listeners[1].leave()
    Agent(tree.hosts[1], site.file)
    wait_for(lambda: not tree.parents(), 30)


@pytest.mark.parametrize("who", [0, 1])
def test_lapsed_joins_are_asked_for(site, who):
    tree = Tree(site, count=2, igmp={"query_interval": 1})
    wait_for_delivery(tree.source, tree.listeners[1])
    with tree.cut_off(who):
        before = tree.hosts[0].drops().get("no_flow", 0)
        wait_for(lambda: tree.source.send(b"x") or tree.hosts[0].drops().get("no_flow", 0) > before, 30)
        asked = tree.hosts[0].counters()["imposed"]
        wait_for(lambda: tree.hosts[0].counters()["imposed"] > asked + 10, 10)
    wait_for_delivery(tree.source, tree.listeners[1])


def test_a_join_that_was_made_in_an_outage_is_reported_when_it_ends(site):
    tree = Tree(site, count=2, igmp={"query_interval": 127})
    wait_for_delivery(tree.source, tree.listeners[1])
    other = GROUP.replace("1.1.1", "2.2.2")
    with tree.cut_off(1):
        listener = PlainListener(tree.hosts[1], other, port=5001)
        wait_for(lambda: tree.hosts[1].json("show")["silent"])
    wait_for_delivery(PlainSender(tree.hosts[0], other, port=5001), listener)
