"""Other software on the router: BPF tools, udev, DHCP, firewalls, policy routing and plain programs."""
import socket
import time

import pytest

from support import wire
from support.bpf import BPF_TCX_EGRESS, BPF_TCX_INGRESS, attach_first_by_tcx, tcx_programs
from support.lab import datagram_stream, flow, graph, numbers
from support.net import Agent, Tap, gather
from support.rig import PASS_PROGRAM, bier_in, bier_out, node, star
from support.run import PATIENTLY, wait_for, write_json
from support.site import FAMILIES, arrivals, wait_for_delivery

GROUP = "239.1.1.1"


def pair(site, **keys):
    site.wire("A-B")
    site["A"].ip("addr add 10.1.0.1/32 dev lo")
    return graph("A-B", **{"flows": [flow("A", "B")], **keys})


def setting(namespace, key):
    with namespace.entered(), open(f"/proc/sys/net/{key}") as file:
        return int(file.read())


@pytest.mark.parametrize("other", ["other_tc", "other_drop"])
def test_bier_runs_before_other_tcx_programs_and_passes_on_the_rest(rig, other):
    net = rig(2)
    attach_first_by_tcx(net.router, "eth0", PASS_PROGRAM, other)
    theirs = tcx_programs(net.router, net.router.index("eth0"), BPF_TCX_INGRESS)
    net.apply(star([[1], [2]]), "tc")
    net.check([bier_in([2])] * 20, [bier_out("eth1", [2])] * 20)
    listener = net.router.listen(GROUP, "eth0")
    net.tap.send("eth0", wire.ether(wire.group_mac(GROUP), b"\2host0", wire.IPV4) + wire.PAYLOAD)
    assert len(listener.take()) == (other == "other_tc")
    net.router.bier("detach")
    assert tcx_programs(net.router, net.router.index("eth0"), BPF_TCX_INGRESS) == theirs


def test_a_tcx_program_that_gets_in_front_is_named_and_overtaken(rig):
    net, topology = rig(2), star([[1], [2]])
    net.apply(topology, "tc")
    attach_first_by_tcx(net.router, "eth0", PASS_PROGRAM, "other_tc")
    net.check([bier_in([2])], [])
    assert "on eth0, other_tc (id" in net.router.findings(status=1, severity="loss")
    net.apply(topology, "tc")
    net.check([bier_in([2])], [bier_out("eth1", [2])])
    assert len(tcx_programs(net.router, net.router.index("eth0"), BPF_TCX_INGRESS)) == 2
    net.router.findings(status=0)


def test_the_agent_gets_back_in_front_on_every_hook(site):
    topology = pair(site)
    node(topology, "A")["access"] = ["acc0"]
    host = site.host("host", "A", "acc0")
    site.run(topology)
    for place, name in [("B", "toA"), ("A", "acc0"), ("A", "bier0-peer"), ("A", "bier0-b")]:
        attach_first_by_tcx(site[place], name, PASS_PROGRAM, "other_tc")
    attach_first_by_tcx(site["A"], "bier0-b", PASS_PROGRAM, "other_tc", BPF_TCX_EGRESS)
    listener = site["B"].listen(GROUP)
    for source in (site["A"].sender(GROUP), host.sender(GROUP, "eth0")):
        wait_for_delivery(source, listener)
        assert arrivals(source, listener) == 20
    site["A"].bier("ping", "--count", 1, *PATIENTLY)


def test_overtaking_a_program_that_passes_everything_on_loses_and_repeats_nothing(site):
    topology = pair(site)
    node(topology, "A")["access"] = ["acc0"]
    host = site.host("host", "A", "acc0")
    site.apply(topology)
    listener = site["B"].listen(GROUP)
    with datagram_stream(host.sender(GROUP, "eth0"), pause=0.0001) as stream:
        for _ in range(5):
            attach_first_by_tcx(site["A"], "acc0", PASS_PROGRAM, "other_next")
            site.apply(topology)
    assert numbers(listener, stream.sent) == list(range(stream.sent))


def test_the_agent_keeps_its_devices_settings(site):
    site.run(pair(site))
    source, listener = site["A"].sender(GROUP), site["B"].listen(GROUP)
    site["B"].sysctl("ipv4/conf/bier0/rp_filter", 2)
    site["A"].sysctl("ipv6/conf/bier0-a/disable_ipv6", 0)
    site["A"].run("ethtool", "-K", "bier0", "tx", "on", "sg", "on")
    wait_for(lambda: setting(site["B"], "ipv4/conf/bier0/rp_filter") == 0)
    wait_for(lambda: setting(site["A"], "ipv6/conf/bier0-a/disable_ipv6") == 1)
    wait_for_delivery(source, listener)
    assert arrivals(source, listener) == 20


def test_without_an_agent_doctor_names_changed_settings(site):
    topology = pair(site)
    site.apply(topology)
    source, listener = site["A"].sender(GROUP), site["B"].listen(GROUP)
    site["B"].sysctl("ipv4/conf/bier0/rp_filter", 2)
    assert arrivals(source, listener, expected=0) == 0
    assert "rp_filter on bier0 is 2" in site["B"].findings(status=1, severity="loss")
    site.apply(topology)
    assert arrivals(source, listener) == 20 and not site["B"].findings(status=0, severity="loss")


@pytest.mark.parametrize("mode", [1, 2])
def test_rp_filter_for_all_interfaces(site, mode):
    site.run(pair(site))
    site["B"].sysctl("ipv4/conf/all/rp_filter", mode)
    wait_for(lambda: "no default route" in site["B"].findings(severity="warning"))
    site["B"].ip("addr add 10.2.0.2/24 dev toA", "route add default via 10.2.0.1")
    source, listener = site["A"].sender(GROUP), site["B"].listen(GROUP)
    wait_for_delivery(source, listener)
    assert arrivals(source, listener) == 20 and "rp_filter" not in site["B"].findings(status=0)
    # The address that bier0 needs for this is never a source.
    assert site["B"].sender(GROUP).getsockname()[0] == "10.2.0.2"


class ListenerByAddress:
    def __init__(self, namespace, address):
        self.sock = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.sock.bind((GROUP, 5000))
        self.sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, wire.address(GROUP) + wire.address(address))

    def take(self, count=0, quiet=0.05):
        return gather(self.sock, lambda: self.sock.recv(65536), count, quiet)


def sender_by_address(namespace, address):
    sock = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, wire.address(address))
    sock.connect((GROUP, 5000))
    return sock


def renew_address(site, n):
    site[f"H{n}"].ip(f"addr del 10.20.0.{n}/24 dev eth0", f"addr add 10.20.0.{n}/24 dev eth0")


def test_programs_that_go_by_the_hosts_address_get_bier0_in_any_order(site):
    site.run(site.cloud(2, overlay="igmp"))
    for n in (1, 2):
        site[f"H{n}"].ip("route add 238.0.0.0/8 dev bier0")
        renew_address(site, n)
        wait_for(lambda: "dev bier0" in site[f"H{n}"].run("ip", "route", "get", GROUP, "from", f"10.20.0.{n}").out)
        wait_for(lambda: site[f"H{n}"].run("ip", "-4", "-o", "addr", "show", "bier0").out.count("\n") == 1)
        assert "238.0.0.0/8 dev bier0" in site[f"H{n}"].run("ip", "route").out
    source, listener = sender_by_address(site["H1"], "10.20.0.1"), ListenerByAddress(site["H2"], "10.20.0.2")
    wait_for_delivery(source, listener)
    assert arrivals(source, listener, 10) == 10


def test_doctor_names_an_address_out_of_order_and_the_program_that_fell_for_it(site):
    site.apply(site.cloud(2))
    renew_address(site, 2)
    ListenerByAddress(site["H2"], "10.20.0.2")
    assert "eth0 got 10.20.0.2 after bier0 did" in site["H2"].findings(status=1, severity="loss")
    assert f"a program has joined {GROUP} on eth0" in site["H2"].findings(severity="warning")


FIREWALL = """table inet filter {
    chain input { type filter hook input priority 0; policy drop; udp dport 5000 accept; }
    chain output { type filter hook output priority 0; policy %s; udp dport 5000 accept; }
}"""


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("output", ["accept", "drop"])
def test_a_firewall_that_allows_only_the_data_port(site, family, output):
    group, topology = FAMILIES[family], pair(site, flows=[], overlay="igmp", igmp={"query_interval": 2})
    for name in "AB":
        site[name].run("nft", "-f", "-", stdin=FIREWALL % output)
    site.run(topology)
    source, listener = site["A"].sender(group), site["B"].listen(group)
    wait_for_delivery(source, listener)
    with datagram_stream(source, pause=0.01) as stream:
        time.sleep(6.5)  # a join that nobody renews lasts 6 s
    assert numbers(listener, stream.sent) == list(range(stream.sent))
    assert 'the chain "input" of table "filter" drops by default' in site["B"].findings(status=0)
    listener.leave()
    wait_for(lambda: not site["A"].json("show")["flows"])


def test_a_firewall_does_not_widen_a_source_specific_join(site):
    topology = pair(site, flows=[], overlay="igmp", igmp={"query_interval": 2})
    site["B"].run("nft", "-f", "-", stdin=FIREWALL % "accept")
    site.run(topology)
    site["B"].listen("232.1.1.1", source="10.1.0.1")
    time.sleep(6.5)
    assert site["A"].json("show")["flows"] == [{"group": "232.1.1.1", "source": "10.1.0.1"}]


@pytest.mark.parametrize("rule", ["from 10.30.0.{n}", "ipproto udp dport 6635"])
@pytest.mark.parametrize("start", ["apply", "run"])
def test_a_tunnel_follows_policy_routing(site, rule, start):
    topology = site.cloud(2, flows=[flow("H1", ["H2"])])
    for n in (1, 2):
        node(topology, f"H{n}")["prefix"] = f"10.30.0.{n}"
        site[f"H{n}"].ip(f"route add 10.30.0.{3 - n} via 10.20.0.{3 - n} table 7")
    if start == "run":
        site.run(topology)
    for n in (1, 2):
        site[f"H{n}"].ip(f"rule add {rule.format(n=n)} table 7")
    if start == "apply":
        site.apply(topology)
    source, listener = site["H1"].sender(GROUP), site["H2"].listen(GROUP)
    wait_for_delivery(source, listener)
    assert arrivals(source, listener) == 20


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("overlay", ["static", "igmp"])
@pytest.mark.parametrize("kind", ["veth", "bridge"])
def test_a_program_on_the_router_is_served_on_an_access_interface(site, family, overlay, kind):
    group, topology = FAMILIES[family], pair(site, overlay=overlay, igmp={"query_interval": 1})
    topology["flows"] = [flow("A", "B", group), flow("B", "A", group)] if overlay == "static" else []
    node(topology, "B")["access"] = ["lan"]
    if kind == "bridge":
        site["B"].ip("link add lan up type bridge")
    host = site.host("host", "B", *(("port0", "lan") if kind == "bridge" else ("lan",)))
    site["B"].ip("addr add 10.9.0.1/24 dev lan", "addr add fd09::99/64 dev lan nodad")
    site.run(topology)
    site.give_source("A")
    source, own = site["A"].sender(group), site["B"].listen(group, "lan")
    wait_for_delivery(source, own)
    assert arrivals(source, own) == 20
    # The kernel loops this back to `own`, and it must still enter only once.
    source, far = site["B"].sender(group, "lan"), site["A"].listen(group)
    wait_for_delivery(source, far)
    assert [arrivals(source, listener) for listener in (far, own, host.listen(group, "eth0"))] == [20] * 3


def test_a_hosts_leave_does_not_end_the_routers_own_join(site):
    topology = pair(site, flows=[], overlay="igmp", igmp={"query_interval": 10})
    node(topology, "B")["access"] = ["lan"]
    host = site.host("host", "B", "lan")
    site.run(topology)
    source, own, other = site["A"].sender(GROUP), site["B"].listen(GROUP, "lan"), host.listen(GROUP, "eth0")
    wait_for_delivery(source, own)
    other.leave()
    time.sleep(2)
    assert arrivals(source, own) == 20
    own.leave()
    wait_for(lambda: not site["A"].json("show")["flows"])


def test_a_tagged_report_is_no_join_on_the_untagged_interface(rig, tmp_path):
    net = rig(1, access=1)
    Agent(net.router, write_json(tmp_path / "t.json", {**star([[1]], own=9, access=["acc0"]), "overlay": "igmp"}), "R")
    for group, tag in [("239.0.0.100", b"\x81\0\0\x64"), ("239.0.0.2", b"\x81\0\xa0\0"), ("239.0.0.1", b"")]:
        report = b"\x16\0" + wire.checksum(b"\x16\0" + wire.address(group)) + wire.address(group)
        frame = wire.group_mac(group) + b"\2host0" + tag + b"\x08\0" + wire.ip("10.0.0.9", group, 2, report, ttl=1)
        Tap(net.peers).send("acc0", frame)
    wait_for(lambda: "239.0.0.1" in str(net.router.json("show")["joins"]))
    # VLAN 0 only gives a priority.
    assert [join["group"] for join in net.router.json("show")["joins"]] == ["239.0.0.1", "239.0.0.2"]


def test_a_sender_without_a_global_address_is_counted(site):
    topology = graph("A-B", flows=[flow("A", "B", group) for group in FAMILIES.values()])
    node(topology, "B")["access"] = ["lan"]
    site.wire("A-B")
    host = site.host("host", "B", "lan")
    site.apply(topology)
    assert arrivals(site["A"].sender(GROUP), site["B"].listen(GROUP), 1, expected=0) == 0
    listener = host.listen("ff3e::1", "eth0")
    assert arrivals(site["A"].sender("ff3e::1"), site["B"].listen("ff3e::1"), 1) == 1 and not listener.take()
    assert (site["A"].drops(), site["B"].drops()) == ({}, {"source_scope": 2})
