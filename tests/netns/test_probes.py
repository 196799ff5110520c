"""Probes and their replies on the wire (RFC 7880 and RFC 7881)."""
import re
import socket
import struct
import time

import pytest

from releases.builds import released
from support import wire
from support.lab import Stream, graph
from support.net import Agent, Tap
from support.rig import bier_in, inbound, node, outbound, star
from support.run import wait_for, write_json
from support.tunnels import past_legacy

ANY_BIER = 0xB1E70001
UP, POLL, FINAL, DEMAND = 0xC0, 0x20, 0x10, 0x02
ASKER = "192.0.2.99"


def request(asked=ANY_BIER, flags=UP | DEMAND, mine=5, **fields):
    return wire.probe(ASKER, mine, asked, flags, **fields)


def reply(source="192.0.0.8", asked=ANY_BIER, flags=UP):
    return wire.probe(source, asked, 5, flags, (wire.SBFD_PORT, 49152), to=ASKER, ttl=255, min_rx=1000)


def probes(tap, count, quiet=0.05):
    """Waits for that many, among the link's other chatter."""
    seen = []
    wait_for(lambda: seen.extend(entry for entry in tap.take(0, quiet) if wire.is_probe(entry[1])) or seen[count - 1 :])
    return seen


def test_the_data_plane_answers_probes_without_an_agent(rig, datapath):
    """An unknown discriminator is answered AdminDown."""
    net = rig(2)
    net.apply(star([[1], [2]]), datapath)
    tap = Tap(net.peers, "eth1", chatter=True)
    asked = [request(), request(flags=UP | DEMAND | POLL), request(7), request(min_rx=7, summed=True)]
    answers = [reply(), reply(flags=UP | FINAL), reply(asked=7, flags=0), reply()]
    tap.send("eth1", *(inbound(wire.MPLS, packet, "eth1") for packet in asked))
    assert sorted(probes(tap, 4)) == sorted(outbound("eth1", wire.MPLS, packet) for packet in answers)


def test_what_is_no_valid_probe_gets_no_answer(rig, datapath):
    net = rig(2)
    net.apply(star([[1], [2]]), datapath)
    tap = Tap(net.peers, "eth1", chatter=True)

    def with_byte(at, value):
        return request()[: 32 + at] + bytes([value]) + request()[33 + at :]

    invalid = [request(ports=(wire.SBFD_PORT,) * 2), request(mine=0), with_byte(2, 0), with_byte(3, 23)]
    invalid += [with_byte(3, 25), request(flags=UP | DEMAND | 1), request(flags=UP | DEMAND | 4)]
    not_probes = [reply(), request(flags=UP), with_byte(0, 2 << 5), request(ports=(49152, 3784))]
    not_probes.append(request(ports=(wire.SBFD_PORT, 49152)))  # a reply that has the Demand bit
    tap.send("eth1", *(inbound(wire.MPLS, packet, "eth1") for packet in (*invalid, *not_probes, request())))
    assert probes(tap, 1) == [outbound("eth1", wire.MPLS, reply())]
    assert net.router.drops() == {"bad_header": len(invalid)}


@pytest.mark.parametrize("v6", [False, True], ids=["udp4", "udp6"])
@pytest.mark.parametrize("port,back", [(49152, 49152), (65330, 65331)], ids=["any port", "azure's"])
def test_a_probe_in_a_tunnel_is_answered_in_one_and_only_from_a_known_router(rig, v6, port, back):
    net, topology = past_legacy(rig, True, v6)
    net.apply(topology)
    own, far, stranger = (node(topology, name)["prefix"] for name in ("R", "B2", "N1"))
    tap, ethertype = Tap(net.peers, "eth1", chatter=True), wire.IPV6 if v6 else wire.IPV4
    for source in (stranger, far):
        tap.send("eth1", inbound(ethertype, wire.udp(source, own, request(summed=True), (port, 6635)), "eth1"))
    answer = wire.udp(own, far, reply() if v6 else reply(own), (back, 6635), ttl=255)
    assert probes(tap, 1) == [outbound("eth1", ethertype, answer)]
    assert net.router.drops() == {"bad_source": 1}


def test_the_agents_probes_on_the_wire(rig, tmp_path):
    net, topology = rig(2), star([[1], [2]])
    node(topology, "R")["prefix"] = "192.0.2.1"
    taps = [Tap(net.peers, port, chatter=True) for port in ("eth0", "eth1")]
    Agent(net.router, write_json(tmp_path / "t.json", topology), "R")
    numbers = set()
    for tap in taps:
        port, frame = probes(tap, 1)[0]
        (mine,) = struct.unpack("!I", frame[-20:-16])
        assert (port, frame) == outbound(port, wire.MPLS, wire.probe("192.0.2.1", mine, ANY_BIER, UP | DEMAND | POLL))
        numbers.add(mine)
    assert len(numbers - {0}) == 2


def test_a_neighbour_that_answers_admin_down_is_up_but_probed_once_a_second(rig, tmp_path):
    """Its link carries packets, so it would be probed every 40 ms."""
    net = rig(2)
    tap, data = Tap(net.peers, "eth1", chatter=True), Tap(net.peers, "eth0")
    Agent(net.router, write_json(tmp_path / "t.json", star([[1], [2]])), "R")

    def answer(count, state):
        """Returns how long that many probes took to come."""
        started = time.monotonic()
        for _ in range(count):
            (yours,) = struct.unpack("!I", probes(tap, 1, quiet=0)[-1][1][-20:-16])
            packet = wire.probe(ASKER, ANY_BIER, yours, state | FINAL, (wire.SBFD_PORT, 49152), ttl=255)
            tap.send("eth1", inbound(wire.MPLS, packet, "eth1"))
        return time.monotonic() - started

    with Stream(lambda _: data.send("eth0", bier_in([2])), pause=0.02):
        answer(5, UP)
        answer(2, 0)
        assert answer(3, 0) > 0.9
        assert "N1" not in [entry["neighbor"] for entry in net.router.json("show")["silent"]]


def metrics(host):
    with host.socket(socket.AF_INET, socket.SOCK_STREAM) as sock:
        sock.connect(("127.0.0.1", 9279))
        sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return sock.makefile().read()


@pytest.mark.parametrize("way", ["link", "udp4", "udp6"])
def test_probes_work_both_ways_with_a_released_router(site, way):
    """A neighbour is in the metrics only once it has answered."""
    hosts = site.cluster([f"fd20::{n}/64" if way == "udp6" else f"10.20.0.{n}/24" for n in (1, 2)])
    names = [None, None]
    if way == "link":
        names, topology = "AB", graph("A-B")
        topology["links"][0].update(source_if="eth0", target_if="eth0", source_ip="10.20.0.1", target_ip="10.20.0.2")
        site.file = write_json(site.file.with_name("link.json"), topology)
    release = released("98bf594")
    with release.in_use():
        Agent(hosts[0], site.file, names[0], "--metrics", "9279")
    Agent(hosts[1], site.file, names[1], "--metrics", "9279")
    for host in hosts:
        wait_for(lambda: re.search(r"^bier_neighbor_up\{.*\} 1$", metrics(host), re.M))
    assert hosts[1].json("show")["silent"] == [] and hosts[1].drops() == {}
    with release.in_use():
        assert hosts[0].json("show")["silent"] == [] and hosts[0].drops() == {}
