"""Once a neighbour has answered, its link is used only while it answers, whoever keeps the tables."""
import pytest

from bgp.test_fabric import start_reflector, start_router, ways
from netns.test_liveness import GROUP, silent
from releases.builds import released
from support.lab import flow, graph
from support.net import Agent, connect, member, wait_for_member
from support.run import wait_for, write_json
from support.site import arrivals, assert_served, wait_for_delivery


def join_by_a_switch(site, a, b):
    site["switch"].ip("link add br0 up type bridge")
    for name, other in ((a, b), (b, a)):
        connect(site[name], f"to{other}", site["switch"], f"to{name}")
        site["switch"].ip(f"link set to{name} master br0")


class Triangle:
    """A sends to B. The switch between them can stop forwarding, and the way round is by C."""

    def __init__(self, site):
        self.site, self.a, self.topology = site, site["A"], graph("A-B A-C B-C", flows=[flow("A", "B")])
        site.wire("A-C B-C")
        join_by_a_switch(site, "A", "B")
        site.routers(self.topology)
        # Under XDP, a probe can move a veth's ring to another CPU, whose packets then overtake the first one's.
        for name in "BC":
            site[name].apply(self.topology, name, "tc")
        self.start()
        site.give_source("A")
        self.source, self.listener = self.a.sender(GROUP), site["B"].listen(GROUP)
        wait_for(lambda: not silent(self.a))
        assert_served(self.source, [self.listener])

    def start(self):
        self.agent = Agent(self.a, self.site.file, "A")

    def cut(self):
        self.site["switch"].ip("link set toB nomaster")

    def assert_goes_round(self):
        assert member(self.a, 2)["neighbor"] == "C"
        assert arrivals(self.source, self.listener, 300) == 300
        assert silent(self.a) == {"B": "down"} and '"B" has not answered on toB' in self.a.findings()

    def mend(self):
        self.site["switch"].ip("link set toB master br0")
        wait_for_member(self.a, 2, neighbor="B")
        assert arrivals(self.source, self.listener, 300) == 300 and not silent(self.a)


def test_a_silent_link_stays_out_of_use(site):
    net = Triangle(site)
    net.cut()
    wait_for_delivery(net.source, net.listener)
    since = net.a.json("show")["silent"][0]["since"]
    for end in (Agent.stop, Agent.kill):
        end(net.agent)
        net.assert_goes_round()
        net.start()
        net.assert_goes_round()
    # A second BSL takes new programs.
    write_json(site.file, {**net.topology, "subdomains": [{"bsl": [256, 1024]}]})
    net.agent.reload()
    net.assert_goes_round()
    generation = net.a.json("show")["generation"]
    net.a.ip("link set toB down")
    wait_for(lambda: net.a.json("show")["generation"] > generation)
    net.a.ip("link set toB up")
    wait_for(lambda: "toB is up" in net.agent.log())
    net.assert_goes_round()
    net.agent.kill()
    net.a.apply(net.topology, "A")
    net.assert_goes_round()
    assert "start `bier run`" in net.a.findings()
    net.start()
    net.assert_goes_round()
    assert net.a.json("show")["silent"][0]["since"] == since
    net.mend()


def test_a_link_that_dies_between_two_agents_is_seen_to(site):
    net = Triangle(site)
    net.agent.kill()
    net.cut()
    net.start()
    wait_for_delivery(net.source, net.listener)
    net.assert_goes_round()


def test_a_link_that_the_file_no_longer_probes_is_forgotten(site):
    net = Triangle(site)
    net.cut()
    wait_for_delivery(net.source, net.listener)
    for links in (net.topology["links"][1:], net.topology["links"]):
        write_json(site.file, {**net.topology, "links": links})
        net.agent.reload()
    assert silent(net.a) == {"B": "unheard"} and member(net.a, 2)["neighbor"] == "B"


@pytest.mark.parametrize("seen", [True, False], ids=["the release saw it die", "it dies meanwhile"])
def test_health_outlasts_an_upgrade(site, seen):
    with released("98bf594").in_use():
        net = Triangle(site)
        if seen:
            net.cut()
            wait_for_delivery(net.source, net.listener)
    net.agent.stop()
    net.cut()
    net.start()
    if not seen:
        wait_for_delivery(net.source, net.listener)
    net.assert_goes_round()
    net.mend()


@pytest.mark.parametrize("first", ["apply", "run"])
def test_a_neighbour_that_has_never_answered_outlasts_an_upgrade_and_a_restart(site, first):
    topology = graph("A-B A-C B-C")
    site.wire("A-B A-C B-C")
    site.routers(topology)
    with released("98bf594").in_use():
        site["A"].apply(topology, "A") if first == "apply" else Agent(site["A"], site.file, "A").stop()
    for _ in range(2):
        agent = Agent(site["A"], site.file, "A")
        assert silent(site["A"]) == {"B": "unheard", "C": "unheard"}
        agent.kill()


def test_a_learnt_link_stays_out_of_use_when_its_router_is_no_longer_heard(site):
    """A's route to D has the next hops B and C, and nothing takes B out of it."""
    prefixes = {name: f"10.0.9.{n}" for n, name in enumerate("ABCD", 1)}
    site.wire("A-C B-D C-D")
    join_by_a_switch(site, "A", "B")
    start_reflector(site, "ABCD")
    neighbors = {"A": "CB", "B": "AD", "C": "AD", "D": "BC"}
    agents = {}
    for name, others in neighbors.items():
        hops = {other: f"nexthop via {prefixes[other]} dev to{other} onlink" for other in others}
        site[name].sysctl("ipv4/ip_forward", 1)
        site[name].ip(f"addr add {prefixes[name]} dev lo")
        for other in set("ABCD") - {name}:
            site[name].ip(f"route add {prefixes[other]} {hops.get(other) or ' '.join(hops.values())}")
        # Under XDP, an agent's own message can move a veth's ring to another CPU in mid-burst, and reorder it.
        keys = {"bfr_id": "ABCD".index(name) + 1, "options": ("--datapath", "auto" if name == "A" else "tc")}
        agents[name] = start_router(site, name, prefixes[name], others, **keys)
    wait_for(lambda: ways(site["A"], 4) == {(prefixes[name], False) for name in "BC"} and not silent(site["A"]))

    def interfaces():
        members = [member for table in site["A"].json("show")["groups"][0]["tables"] for member in table]
        return {member["interface"] for member in members if 4 in member["bfr_ids"]}

    groups = [f"239.1.1.{n}" for n in range(1, 9)]
    flows = [(site["A"].sender(group), site["D"].listen(group)) for group in groups]
    for source, listener in flows:
        wait_for_delivery(source, listener)
    site["switch"].ip("link set toB nomaster")
    for source, listener in flows:
        wait_for_delivery(source, listener)
    wait_for(lambda: len(site["A"].json("show")["bgp"]["adjacent"]) == 1)
    for restart in (False, True):
        if restart:
            agents["A"].kill()
            Agent(site["A"], agents["A"].file)
        assert interfaces() == {"toC"} and f'"{prefixes["B"]}" has not answered on toB' in site["A"].findings()
        assert [arrivals(source, listener) for source, listener in flows] == [20] * len(flows)
    site["switch"].ip("link set toB master br0")
    wait_for(lambda: interfaces() == {"toB", "toC"})
