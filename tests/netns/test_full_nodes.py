"""A host with as many access interfaces as it can serve."""
import pytest

from support.lab import datagram_stream, numbers
from support.net import Agent
from support.pods import add_idle_links, add_pod, served, wait_until_served, write_cluster
from support.run import bier, wait_for
from support.site import PlainListener, PlainSender, arrivals, assert_served, wait_for_delivery

GROUP = "239.1.1.1"
LIMIT = 1023


def two_hosts(site, access, **keys):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    write_cluster(site, [None, access], **keys)
    return hosts, site.start(hosts)


def idle_links(site, numbers):
    site["far"].sysctl("ipv6/conf/default/disable_ipv6", 1)
    add_idle_links(site["H2"], site["far"], numbers)


def test_pods_come_and_go_without_an_update_or_a_loss(site):
    """They have routes, and a boundary from their pattern. Past 63 they are in another word of a set."""
    access = [{"name": "pod*", "boundary": {"out": ["239.1.0.0/16"], "in": ["239.1.0.0/16"]}}]
    hosts, _ = two_hosts(site, access, igmp={"query_interval": 127})
    sender, first = PlainSender(hosts[0], GROUP), PlainListener(add_pod(site, "H2", "podA", 1), GROUP)
    wait_for_delivery(sender, first)
    wait_for(lambda: not hosts[1].json("show")["silent"])
    generation = hosts[1].json("show")["generation"]
    with datagram_stream(sender, pause=0.01) as stream:
        idle_links(site, range(70))
        wait_until_served(hosts[1], "pod69", seconds=120)
        for n, name in enumerate(("podB", "podC"), 2):
            pod = add_pod(site, "H2", name, n)
            hosts[1].ip(f"route add 10.244.0.{n} dev {name}")
            listener = PlainListener(pod, GROUP)
            wait_for(lambda: listener.take(quiet=0))
            if name == "podB":
                hosts[1].ip("link del podB")
    assert numbers(first, stream.sent)[-stream.sent :] == list(range(stream.sent))
    shown = hosts[1].json("show")
    assert shown["generation"] == generation and len(served(hosts[1])) == 72
    assert {join["interface"] for join in shown["joins"]} == {"podA", "podC"}
    assert_served(PlainSender(pod, GROUP), [first, PlainListener(hosts[0], GROUP)], size=3000)
    outside = PlainListener(hosts[0], "239.2.2.2", port=5001)
    wait_for_delivery(PlainSender(hosts[1], "239.2.2.2", 5001), outside)
    assert arrivals(PlainSender(pod, "239.2.2.2", 5001), outside, expected=0) == 0
    assert hosts[1].drops()["boundary"] == 20


def test_a_pod_that_takes_a_vacant_edge_gets_nothing_of_the_last(site):
    hosts, _ = two_hosts(site, ["pod*"], igmp={"query_interval": 127})
    sender, staying = PlainSender(hosts[0], GROUP), PlainListener(hosts[1], GROUP)
    assert_served(sender, [staying, PlainListener(add_pod(site, "H2", "pod1", 1), GROUP)])
    hosts[1].ip("link del pod1")
    add_pod(site, "H2", "pod2", 2)
    wait_for(lambda: served(hosts[1]) == {"pod2": None})
    before = hosts[1].counters()["delivered_access"]
    assert arrivals(sender, staying) == 20 and hosts[1].counters()["delivered_access"] == before


@pytest.mark.parametrize("bridge", [True, False], ids=["docker0", "routed"])
def test_doctor_names_two_containers_with_one_address(site, bridge):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    write_cluster(site, [None, None], access=["veth*", {"name": "red*", "network": "red"}])
    sender = PlainSender(add_pod(site, "H1", "veth1", 2), GROUP)
    twin, other = add_pod(site, "H2", "veth2", 2), add_pod(site, "H2", "veth3", 3)
    add_pod(site, "H2", "red4", 2)
    if bridge:
        hosts[1].ip("link add docker0 up type bridge", *(f"link set veth{n} master docker0" for n in (2, 3)))
    site.start(hosts)
    listener = PlainListener(twin, GROUP)
    assert_served(sender, [PlainListener(other, GROUP)])
    assert not listener.take()
    said = "the container on veth2 has the address 10.244.0.2, and so has a sender on 10.20.0.1"
    findings = wait_for(lambda: said in (text := hosts[1].findings(severity="loss")) and text)
    assert hosts[1].findings(status=1).count("has the address") == 1 and "--bip" in findings
    twin.sysctl("ipv4/conf/eth0/accept_local", 1)
    assert_served(sender, [listener])
    assert "has the address" not in hosts[1].findings()


@pytest.mark.full_nodes
def test_the_last_interface_is_served_and_doctor_names_the_next(site):
    hosts, agents = two_hosts(site, ["pod*"])
    sender = PlainSender(hosts[0], GROUP)
    idle_links(site, range(LIMIT - 1))
    last = PlainListener(add_pod(site, "H2", "podA", 1), GROUP)
    wait_until_served(hosts[1], "podA", seconds=600)
    wait_for(lambda: len(served(hosts[1])) == LIMIT, 600)
    assert_served(sender, [last], size=3000)
    assert "not served" not in hosts[1].findings()
    beyond = PlainListener(add_pod(site, "H2", "podB", 2), GROUP)
    wait_for(lambda: f"podB is not served, as there are {LIMIT} access" in hosts[1].findings(), 60)
    hosts[1].bier("doctor", status=1)
    with datagram_stream(sender, pause=0.01) as stream:
        hosts[1].ip("link del pod0")
        wait_for(lambda: beyond.take(quiet=0), 60)
        agents[1].stop()
        Agent(hosts[1], site.file)
    assert numbers(last, stream.sent) == list(range(stream.sent))
    assert "not served" not in hosts[1].findings()


@pytest.mark.parametrize("entry,limit", [({}, LIMIT), ({"boundary": {"in": []}}, 63)])
def test_the_limits_of_the_list(entry, limit):
    def check(count, status):
        access = [{"name": f"eth{n}", **entry} for n in range(count)]
        return bier("check", "-", stdin={"hosts": [{"address": "10.0.0.1", "access": access}]}, status=status)

    check(limit, 0)
    done = check(limit + 1, 1)
    assert f"more than {limit} " in done.err + done.out
