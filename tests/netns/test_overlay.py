"""IGMP and MLD joins, and the overlay that carries them to the ingress."""
import json
import os
import random
import socket
import struct
import subprocess
import time

import pytest

from support import wire
from support.lab import datagram_stream, flow, graph, numbers
from support.net import Agent, Namespace, Tap, connect, join, wait_for_member
from support.rig import bier_in, node, star
from support.run import RELEASE, example, run, wait_for, write_json


def igmp_lab(lab, edges="A-B B-C B-D", access="ACD", flows=(), **settings):
    topology = graph(edges, overlay="igmp", igmp=settings, flows=list(flows))
    for name in access:
        node(topology, name)["access"] = ["acc0", "acc1"]
    net = lab(topology)
    return net, net.agents()


def joined(namespace, group=None):
    return {
        join["bfr_id"]
        for join in namespace.json("show")["joins"]
        if "bfr_id" in join and group in (None, join["group"])
    }


def test_socat_joins_a_link_is_cut_and_it_leaves(lab):
    net = lab(example("igmp-ring"), "--agents")
    sock = net.sender("A@eth9", "239.1.1.1")
    with datagram_stream(sock) as stream:
        socat = net["B@eth9"].start(
            "socat", "-u", "UDP4-RECV:5000,ip-add-membership=239.1.1.1:eth0", "-", stdout=subprocess.PIPE, bufsize=0
        )
        assert socat.stdout.read(1)
        net["A"].ip("link set eth0 down")
        wait_for_member(net["A"], 2, tunnel="mpls-in-udp")
        marker, received = b"%d" % (stream.sent + 50), b""
        while marker not in received:
            received += socat.stdout.read(4096)
        socat.terminate()
        wait_for(lambda: not net["A"].json("show")["flows"], 10)  # sooner than the join would lapse
        imposed, sent = net["A"].counters()["imposed"], stream.sent
        wait_for(lambda: stream.sent > sent + 200)
        assert net["A"].counters()["imposed"] - imposed < 20, "only the last tallies, and reports"


@pytest.mark.parametrize(
    "group,key,version",
    [
        ("239.1.1.1", "ipv4/conf/eth0/force_igmp_version", 2),
        ("239.1.1.1", "ipv4/conf/eth0/force_igmp_version", 3),
        ("ff3e::1", "ipv6/conf/eth0/force_mld_version", 1),
        ("ff3e::1", "ipv6/conf/eth0/force_mld_version", 2),
    ],
)
def test_delivery_follows_joins_and_leaves(lab, group, key, version):
    net, agents = igmp_lab(lab, query_interval=10)  # so a join does not lapse by itself while we wait
    net["C@acc0"].sysctl(key, version)
    idle = [Tap(net[name]) for name in ("C@acc1", "D@acc0", "A@acc1")]
    listeners = [net.listen(name, group) for name in ("C@acc0", "D")]
    wait_for(lambda: joined(net["A"], group) == {3, 4})
    for source in ("A", "A@acc0"):
        net.sender(source, group).send(b"data")
        assert [listener.take(1) for listener in listeners] == [[b"data"]] * 2
    assert [tap.take() for tap in idle] == [[]] * 3
    listeners[0].leave()
    wait_for(lambda: joined(net["A"], group) == {4})
    assert all(agent.log().count("\n") == 1 for agent in agents.values())


@pytest.mark.parametrize(
    "group,sources", [("232.1.1.1", ["10.0.1.2", "10.0.2.2"]), ("ff3e::1", ["fd00:b1e8:0:1::2", "fd00:b1e8:0:2::2"])]
)
def test_source_specific_joins(lab, group, sources):
    net, _ = igmp_lab(lab, query_interval=10)
    specific, anyone = net.listen("C@acc0", group, source=sources[0]), net.listen("D@acc0", group)
    nearby = net.listen("A@acc1", group, source=sources[0])
    wait_for(lambda: joined(net["A"], group) == {3, 4} and len(net["A"].json("show")["joins"]) == 3)
    on_the_wire = Tap(net["C@acc0"])
    for host, source in zip(("A@acc0", "A@acc1"), sources):
        net.sender(host, group, source=source).send(host.encode())
    assert specific.take(1) == nearby.take(1) == [b"A@acc0"] and len(on_the_wire.take(1)) == 1
    assert anyone.take(2) == [b"A@acc0", b"A@acc1"]
    specific.leave()
    wait_for(lambda: joined(net["A"], group) == {4})


def test_joins_add_to_the_files_flows(lab):
    net, _ = igmp_lab(lab, flows=[flow("A", "C")])
    listeners = [net.listen(name, "239.1.1.1") for name in ("C", "D")]
    wait_for(lambda: joined(net["A"]) == {3, 4})
    net.sender("A", "239.1.1.1").send(b"x")
    assert [listener.take(1) for listener in listeners] == [[b"x"]] * 2


def test_a_leave_does_not_cut_off_another_listener(lab):
    net, _ = igmp_lab(lab)
    listener = net.listen("C@acc0", "239.1.1.1")
    wait_for(lambda: joined(net["A"]))
    leave = b"\x17\0" + wire.checksum(b"\x17\0" + wire.address("239.1.1.1")) + wire.address("239.1.1.1")
    with datagram_stream(net.sender("A", "239.1.1.1")) as stream:
        Tap(net["C@acc0"]).send(
            "eth0",
            wire.ether(wire.group_mac("224.0.0.2"), b"\2other", wire.IPV4)
            + wire.ip("10.0.3.7", "224.0.0.2", 2, leave, ttl=1),
        )
        time.sleep(2)
    assert numbers(listener, stream.sent) == list(range(stream.sent))


def test_stopping_killing_and_replacing_agents_loses_nothing(lab):
    net, agents = igmp_lab(lab, query_interval=3)
    listener = net.listen("C@acc0", "239.1.1.1")
    wait_for(lambda: joined(net["A"]))
    with datagram_stream(net.sender("A@acc0", "239.1.1.1")) as stream:
        for end in (Agent.stop, Agent.kill):
            for name in "ABC":
                end(agents[name])
                agents[name] = Agent(net[name], net.file, name)
        time.sleep(9)  # past the lifetime of the joins that were adopted
    assert numbers(listener, stream.sent) == list(range(stream.sent))


def test_lost_reports_and_dead_routers_heal(lab):
    net, agents = igmp_lab(lab, query_interval=1)
    net["B"].ip("link set toA down")
    net.listen("C", "239.1.1.1")
    wait_for(lambda: joined(net["D"]))
    time.sleep(0.6)  # the repeats are lost too
    assert not joined(net["A"])
    net["B"].ip("link set toA up")
    wait_for(lambda: joined(net["A"]) == {3})
    agents["C"].kill()
    wait_for(lambda: not joined(net["A"]))


def test_two_routers_on_one_lan_give_one_copy(lab, stack):
    topology = graph("A-B A-C", overlay="igmp", igmp={"query_interval": 2})
    net, host = lab(topology), Namespace(stack)
    host.ip("link add eth0 up type bridge mcast_snooping 0", "addr add 10.9.0.2/24 dev eth0")
    for name in "BC":
        connect(net[name], "lan", host, f"to{name}")
        host.ip(f"link set to{name} master eth0")
        node(topology, name)["access"] = ["lan"]
    net.write(topology)
    agents = net.agents()
    here, there = host.listen("239.1.1.1", "eth0"), net.listen("A", "239.2.2.2")
    wait_for(
        lambda: joined(net["A"]) == {2, 3} and joined(net["C"]) >= {1} and net["C"].json("show")["standby"] == ["lan"]
    )

    def one_copy_each_way():
        net.sender("A", "239.1.1.1").send(b"in")
        host.sender("239.2.2.2", "eth0").send(b"out")
        assert (here.take(1), there.take(1)) == ([b"in"], [b"out"])

    one_copy_each_way()
    agents["B"].kill()
    net["B"].bier("detach")
    wait_for(lambda: not net["C"].json("show")["standby"] and joined(net["A"]) == {3})
    one_copy_each_way()


def join_many(namespace, count):
    namespace.sysctl("ipv4/igmp_max_memberships", 20000)
    groups = [f"239.9.{i >> 8}.{i & 255}" for i in range(count)]
    index = namespace.index("eth0")
    for start in range(0, count, 100):
        sock = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        for group in groups[start : start + 100]:
            join(sock, index, group)
    return groups


def test_ten_thousand_groups(lab):
    net, _ = igmp_lab(lab, "A-B B-C", "C")
    groups = join_many(net["C@acc0"], 10000)
    wait_for(lambda: len(net["A"].json("show")["flows"]) == 10000, 30)
    generation, tap = net["A"].json("stats")["generation"], Tap(net["C@acc0"])
    for group in groups[::100]:
        net.sender("A", group).send(b"x")
    assert len(tap.take(100)) == 100
    net.listen("C", "239.1.1.1")
    wait_for(lambda: joined(net["A"], "239.1.1.1"))
    assert net["A"].json("stats")["generation"] == generation


def test_joins_past_the_limit_are_refused_and_counted(lab):
    net, agents = igmp_lab(lab, "A-B B-C", "C", max_joins=20)
    join_many(net["C@acc0"], 30)
    wait_for(lambda: net["C"].drops().get("join_refused", 0) >= 10)
    assert len(net["C"].json("show")["joins"]) == 20 and "max_joins" in agents["C"].log()


def overlay_report(records, extension):
    body = b"\0\0\x80\0" + struct.pack("!H", len(records)) + b"".join(records) + extension
    return b"\x22\0" + wire.checksum(b"\x22\0" + body) + body[2:]


def test_overlay_messages_on_the_wire(rig, tmp_path):
    net, topology = rig(1, access=1), star([[1]], own=9, access=["acc0"])
    topology.update(overlay="igmp", igmp={"extension_type": 7, "report_groups": ["239.0.0.2"]})
    node(topology, "R")["prefix"] = "192.0.2.9"
    Agent(net.router, write_json(tmp_path / "t.json", topology), "R")
    net.tap.take(1)
    net.router.listen("239.1.1.1")
    record = b"\4\0\0\0" + wire.address("239.1.1.1")
    message = overlay_report([record], struct.pack("!HHBBH", 7, 8, 0, 0, 9) + wire.address("192.0.2.9"))
    assert net.tap.take(1)[0][1][58:] == wire.ip("192.0.2.9", "239.0.0.2", 2, message)

    def report(extension):
        return wire.ip("192.0.2.1", "239.0.0.2", 2, overlay_report([record], extension))

    good = struct.pack("!HHBBH", 7, 4, 0, 0, 1)
    net.tap.send("eth0", *(bier_in([9], payload=report(bad)) for bad in (b"", good * 2, good + b"x")))
    net.tap.send("acc0", wire.ether(wire.group_mac("239.0.0.2"), b"\2host0", wire.IPV4) + report(good))
    time.sleep(0.2)
    assert not joined(net.router)
    net.tap.send("eth0", bier_in([9], payload=report(good)))
    wait_for(lambda: joined(net.router) == {1})


def footprint(agent):
    """Descriptors, the kinds of BPF object among them, and resident memory in KiB."""
    fds = f"/proc/{agent.process.pid}/fd"
    targets = [os.readlink(f"{fds}/{fd}") for fd in os.listdir(fds)]
    with open(f"/proc/{agent.process.pid}/status") as status:
        resident = next(int(line.split()[1]) for line in status if line.startswith("RssAnon"))
    maps = json.loads(
        run("bpftool", "-j", "prog", "show", "id", agent.namespace.links()["toB"]["xdp"]["prog"]["id"]).out
    )["map_ids"]
    return len(targets), sum("bpf" in target for target in targets), maps, resident


def test_soak(lab, monkeypatch):
    """With the release build: a sanitizer holds on to freed memory."""
    monkeypatch.setattr("support.run.BIER", RELEASE)
    net, agents = igmp_lab(lab, "A-B B-C A-D D-C A-C:2", "C", query_interval=1)
    usual = net["A"].json("show")["groups"][0]["tables"]
    steady, rng = net.listen("C", "239.1.1.1"), random.Random(1)

    def churn(rounds):
        for _ in range(rounds):
            a, b = rng.choice(["AB", "BC", "AD", "DC"])
            passing = [net.listen(rng.choice(["B", "C@acc0", "D"]), f"239.1.1.{rng.randrange(1, 9)}") for _ in range(4)]
            net[a].ip(f"link set to{b} down")
            agents[rng.choice("ABCD")].reload()
            time.sleep(0.03)
            net[a].ip(f"link set to{b} up")
            for listener in passing:
                listener.leave()
        wait_for(
            lambda: joined(net["A"]) == {3}
            and len(net["A"].json("show")["flows"]) == 1
            and net["A"].json("show")["groups"][0]["tables"] == usual
        )
        time.sleep(0.7)
        return min(footprint(agents["A"]) for _ in range(3))  # it opens a file for a moment now and then

    with datagram_stream(net.sender("A", "239.1.1.1")) as stream:
        *before, memory_before = churn(20)
        *after, memory_after = churn(int(os.environ.get("BIER_SOAK_ROUNDS", 80)))
    got = numbers(steady)
    assert len(got) == len(set(got)) and stream.sent - 1 in got
    assert after == before and memory_after <= memory_before + 256
