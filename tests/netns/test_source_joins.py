"""Joins for single sources end when their programs leave, whether or not the agent hears of it."""
import contextlib

import pytest

from support.lab import datagram_stream, graph, numbers
from support.net import Agent, Tap
from support.rig import node
from support.run import wait_for
from support.site import wait_for_delivery

# What programs do, in order, and the sources that are then still wanted. + joins, - leaves, and * is every source.
STORIES = {
    "+1 +2 -1": "2",
    "+2 +1 -1": "2",
    "+1 +* -*": "1",
    "+* +1 -*": "1",
    "+1 +* -1": "123",
    "+1 +2 +* -1 -*": "2",  # the kernel reports nothing of 1 while * is joined
    "+1 +1 -1": "1",
    "+1 +*": "123",
}
SOURCES = {"v4": "10.1.0.%s", "v6": "fd01::%s"}
GROUPS = {"v4": "239.1.1.%d", "v6": "ff3e::%d"}
NO_MEMBERSHIP = """table inet filter { chain %s { type filter hook %s priority 0;
    ip protocol igmp drop; icmpv6 type { 130, 131, 132, 143 } drop; }; }"""


def wait_for_nothing(faults):
    """On failure it shows what is left."""
    with contextlib.suppress(AssertionError):
        return wait_for(lambda: not faults())
    assert not faults()


def hasten_reports(namespace):
    """The kernel repeats a report up to a second later, which would make good what a test takes away."""
    for key in ("ipv4/conf/default/igmpv3", "ipv6/conf/default/mldv2"):
        namespace.sysctl(f"{key}_unsolicited_report_interval", 10)


class Story:
    def __init__(self, namespace, interface, family, number, steps, wanted):
        self.namespace, self.interface, self.family, self.group = namespace, interface, family, GROUPS[family] % number
        self.name, self.steps, self.wanted, self.sockets = (interface, family, steps), steps.split(), wanted, []

    def step(self, back):
        if back > len(self.steps):
            return
        action, source = self.steps[-back]
        if action == "+":
            address = None if source == "*" else SOURCES[self.family] % source
            self.sockets.append((source, self.namespace.listen(self.group, self.interface, address)))
        else:
            self.sockets.pop([name for name, _ in self.sockets].index(source))[1].leave()


class Network:
    """A has three sources of each family. B has programs on both its edges, and a host on its access link."""

    def __init__(self, site, interval):
        topology = graph("A-B", overlay="igmp", igmp={"query_interval": interval})
        node(topology, "B")["access"] = ["lan"]
        site.wire("A-B")
        self.site, self.host, self.senders = site, site.host("host", "B", "lan"), {}
        site["B"].ip("addr add 10.9.0.1/24 dev lan")
        self.agent = site.run(topology)["B"]
        for n in "123":
            site["A"].ip(f"addr add 10.1.0.{n}/32 dev bier0", f"addr add fd01::{n}/128 dev bier0 nodad")
        self.tap = Tap(site["B"], "toA")

    def stories(self, *places):
        cases = [(*place, family, story) for place in places for family in GROUPS for story in STORIES.items()]
        return [Story(*case[:3], number, *case[3]) for number, case in enumerate(cases, 1)]

    def crossing(self, stories):
        """For each story, the sources whose packets cross the link."""
        self.tap.take(quiet=0)
        for story in stories:
            for n in "123":
                if (story.group, n) not in self.senders:
                    self.senders[story.group, n] = self.site["A"].sender(story.group, source=SOURCES[story.family] % n)
                self.senders[story.group, n].send(f"<{story.group} {n}>".encode())
        seen = b"".join(frame for _, frame in self.tap.take(quiet=0.02))
        return {story.name: "".join(n for n in "123" if f"<{story.group} {n}>".encode() in seen) for story in stories}

    def wait_until_served(self, stories):
        def served(story, crossing):
            return set("".join(name for name, _ in story.sockets).replace("*", "123")) <= set(crossing[story.name])

        def unserved():
            crossing = self.crossing(stories)
            return [story.name for story in stories if not served(story, crossing)]

        wait_for_nothing(unserved)

    def play_all_but_the_last_step(self, stories):
        for back in range(max(len(story.steps) for story in stories), 1, -1):
            for story in stories:
                story.step(back)
            self.wait_until_served(stories)

    def assert_ends_right(self, stories):
        wanted = {story.name: story.wanted for story in stories}
        wait_for_nothing(lambda: self.crossing(stories).items() - wanted.items())


def test_a_leave_ends_just_its_own_join_without_waiting_for_it_to_lapse(site):
    net = Network(site, interval=100)
    stories = net.stories((site["B"], "bier0"), (site["B"], "lan"), (net.host, "eth0"))
    net.play_all_but_the_last_step(stories)
    for story in stories:
        story.step(1)
    net.assert_ends_right(stories)


@pytest.mark.parametrize("dropped_on", [None, "input", "output"])
def test_joins_follow_the_programs_when_no_report_is_heard(site, dropped_on):
    if dropped_on:
        site["B"].run("nft", "-f", "-", stdin=NO_MEMBERSHIP % (dropped_on, dropped_on))
    hasten_reports(site["B"])
    net = Network(site, interval=1)
    stories = net.stories((site["B"], "bier0"), (site["B"], "lan"))
    if not dropped_on:  # the kernel's table looks the same with * and without, so this takes an answer to a query
        stories += [Story(site["B"], "bier0", family, 99, "+1 +2 +* -*", "12") for family in GROUPS]
    net.play_all_but_the_last_step(stories)
    net.agent.stop()
    for story in stories:
        story.step(1)
    net.tap.take(quiet=0)  # A goes on asking for the joins, so the link is never quiet
    Agent(site["B"], site.file, "B")
    net.assert_ends_right(stories)


def test_a_containers_leave_does_not_cut_off_a_program_on_the_router(site):
    """A macvlan's reports leave by the access interface too, and the router's kernel does not hear the query."""
    hasten_reports(site["B"])
    Network(site, interval=100)
    site["B"].ip(f"link add link lan name eth0 netns {site['container'].name} type macvlan mode bridge")
    site["container"].ip("addr add 10.9.0.7/24 dev eth0", "link set eth0 up")
    source, staying = site["A"].sender("239.1.1.1"), site["B"].listen("239.1.1.1", "lan")
    leaving = [site["container"].listen(group, "eth0") for group in ("239.1.1.1", "239.1.1.2")]
    for listener in (staying, leaving[0]):
        wait_for_delivery(source, listener)
    wait_for(lambda: len(site["A"].json("show")["flows"]) == 2)
    staying.take()
    with datagram_stream(source, pause=0.01) as stream:
        for listener in leaving:
            listener.leave()
        wait_for(lambda: len(site["A"].json("show")["flows"]) < 2)
        later = stream.sent + 10
        wait_for(lambda: stream.sent > later)
    assert numbers(staying, stream.sent) == list(range(stream.sent))
