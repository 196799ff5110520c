"""Nobody can use up the joins for the others, and a join's cost does not grow with the square of a group's."""
import ipaddress
import socket
import struct

import pytest

from support import wire
from support.lab import datagram_stream, numbers
from support.pods import add_pod, cpu_seconds, wait_until_served, write_cluster
from support.run import wait_for
from support.site import PlainListener, PlainSender, arrivals, assert_served, wait_for_delivery

ALLOW, TO_EXCLUDE = 5, 4


def report(pod, records):
    """IGMPv3 as the pod's kernel would send it, without the sockets that so many joins need."""
    sock = pod.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_IGMP)
    for batch in records:
        body = struct.pack("!2xH", len(batch)) + b"".join(
            struct.pack("!BxH", kind, len(sources)) + b"".join(map(wire.address, (group, *sources)))
            for kind, group, sources in batch
        )
        sock.sendto(b"\x22\0" + wire.checksum(b"\x22\0\0\0" + body) + body, ("224.0.0.22", 0))


def addresses(first, count):
    return [str(ipaddress.ip_address(first) + n) for n in range(count)]


def chunks(items, size):
    return [items[start : start + size] for start in range(0, len(items), size)]


def join_groups(pod, first, count):
    report(pod, chunks([(TO_EXCLUDE, group, ()) for group in addresses(first, count)], 170))


def join_sources(pod, group, count):
    report(pod, [[(ALLOW, group, sources)] for sources in chunks(addresses("10.99.0.1", count), 340)])


def three_hosts(site, **igmp):
    hosts = site.cluster([f"10.20.0.{n}/24" for n in (1, 2, 3)])
    write_cluster(site, [None] * 3, access=["pod*"], igmp={"query_interval": 127, **igmp})
    agents = site.start(hosts)
    pods = [add_pod(site, f"H{host}", f"pod{n}", n) for n, host in enumerate((2, 2, 3, 3), 1)]
    for n, host in enumerate((1, 1, 2, 2), 1):
        wait_until_served(hosts[host], f"pod{n}")
    return hosts, agents, pods


def held(host, **keys):
    return sum(keys.items() <= entry.items() for entry in host.json("show")["joins"])


@pytest.mark.parametrize(
    "limit,tried,shares",
    [(4096, 4200, (3072, 615)), pytest.param(65536, 66000, (49152, 9831), marks=pytest.mark.full_nodes)],
)
def test_greedy_programs_stop_nobody_else(site, limit, tried, shares):
    hosts, agents, pods = three_hosts(site, max_joins=limit)
    for n, share in enumerate(shares):
        join_groups(pods[2 * n], f"239.{10 + 10 * n}.0.0", tried)
        wait_for(lambda: hosts[1 + n].drops().get("join_refused") == tried - share, 120)
        wait_for(lambda: held(hosts[0], bfr_id=2 + n) == held(hosts[2 - n], bfr_id=2 + n) == share, 120)
        assert f"joins of pod{2 * n + 1} are being refused" in agents[1 + n].log()
    for port, place in enumerate((pods[1], pods[3], hosts[1], hosts[2]), 5000):
        group = f"239.1.1.{port % 100 + 1}"
        assert_served(PlainSender(hosts[0], group, port), [PlainListener(place, group, port=port)])
    assert "join_refused" not in hosts[0].drops()


def test_a_group_with_too_many_sources_still_takes_another_links(site):
    hosts, agents, pods = three_hosts(site)
    join_sources(pods[0], "232.1.1.1", 4097)
    wait_for(lambda: hosts[1].drops().get("join_refused") == 1 and held(hosts[0]) == 4096, 60)
    assert "232.1.1.1 has too many that name a source" in agents[1].log()
    listeners = [PlainListener(pod, "232.1.1.1", "10.20.0.1") for pod in pods[1:3]]
    assert_served(PlainSender(hosts[0], "232.1.1.1"), listeners)
    join_sources(pods[3], "232.1.1.1", 65)
    wait_for(lambda: hosts[2].drops().get("join_refused") == 1 and held(hosts[2], interface="pod4") == 64)


def test_many_sources_keep_their_own_receivers(site):
    """They share entries by who has joined them, and change those as hosts come and go."""
    hosts, _, pods = three_hosts(site)
    group, sources = "232.1.1.1", addresses("10.99.0.1", 20)
    hosts[0].ip(*(f"addr add {source} dev lo" for source in sources[:2]))
    senders = [hosts[0].sender(group, source=source) for source in sources[:2]]
    first = PlainListener(pods[1], group, sources[0])
    assert_served(senders[0], [first])
    with datagram_stream(senders[0], pause=0.002) as stream:
        join_sources(pods[0], group, len(sources))
        wait_for(lambda: held(hosts[0]) == len(sources))
        for source in (sources[0], None, sources[0]):
            passing = PlainListener(pods[2], group, source)
            wait_for(lambda: passing.take(quiet=0))
            passing.leave()
            wait_for(lambda: not held(hosts[0], bfr_id=3))
    assert numbers(first, stream.sent) == list(range(stream.sent))
    assert len(hosts[0].json("show")["flows"]) == len(sources)
    second = PlainListener(pods[2], group, sources[1])
    assert_served(senders[1], [second])
    before = hosts[2].counters()["delivered"]
    assert arrivals(senders[0], first) == 20 and hosts[2].counters()["delivered"] == before
    everything = [PlainListener(pod, group) for pod in (pods[3], pods[0])]
    assert_served(senders[0], [first, *everything])
    assert_served(senders[1], [second, *everything])


@pytest.mark.full_nodes
def test_a_join_of_a_whole_group_costs_little_beside_48000_sources(site):
    """What the sources' own joins have cost sets the scale, whatever the machine."""
    hosts, agents, pods = three_hosts(site)
    groups, start = addresses("232.1.1.1", 12), cpu_seconds(agents[0])
    for group in groups:
        join_sources(pods[0], group, 4000)
    wait_for(lambda: held(hosts[0]) == 48000, 120)
    filled = cpu_seconds(agents[0])
    listeners = [PlainListener(pods[2], group, port=port) for port, group in enumerate(groups, 5000)]
    for port, (group, listener) in enumerate(zip(groups, listeners), 5000):
        wait_for_delivery(PlainSender(hosts[0], group, port), listener)
    cost = cpu_seconds(agents[0]) - filled
    print(f"CPU seconds: {filled - start:.3f} for the sources, {cost:.3f} for 12 joins")
    assert cost < (filled - start) / 10
