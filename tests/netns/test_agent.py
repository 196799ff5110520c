"""`bier run`: links, neighbours, routes, reloads and metrics."""
import re
import signal
import socket
import time

import pytest

from support import wire
from support.lab import datagram_stream, flow, graph, numbers
from support.net import Agent, member, wait_for_member
from support.rig import bier_in, bier_out, give_prefixes, node, peer_mac, star
from support.run import PATIENCE, wait_for, write_json


@pytest.fixture
def agent(tmp_path):
    def start(net, topology, *options):
        return Agent(net.router, write_json(tmp_path / "t.json", topology), "R", *options)

    return start


def test_interfaces_that_come_late_change_and_vanish(rig, agent):
    net = rig(2)
    agent(net, star([[1], [2], [3]], own=9))
    net.check([bier_in([2, 3])], [bier_out("eth1", [2])])
    for _ in range(2):
        net.add("eth2")
        wait_for_member(net.router, 3, datapath="xdp")
        net.check([bier_in([2, 3])], [bier_out("eth1", [2]), bier_out("eth2", [3])])
        net.router.ip("link del eth2")
        wait_for(lambda: not member(net.router, 3))
    net.router.ip("link set eth1 address 02:00:00:00:00:77 mtu 1400")
    wait_for(lambda: net.router.links()["bier0"]["mtu"] == 1356)
    port, frame = bier_out("eth1", [2])
    net.check([bier_in([2])], [(port, frame[:6] + wire.mac("02:00:00:00:00:77") + frame[12:])])
    net.router.ip("link del bier0")
    wait_for(lambda: "bier0" in net.router.links())


def test_next_hops_are_resolved_and_kept_fresh(rig, agent):
    net, topology = rig(2), star([[1], [2], [3]])
    topology["links"][1].update(target_mac=None, target_ip="10.0.0.2")
    topology["links"][2]["source_if"] = "eth1"
    net.router.ip("addr add 10.0.0.1/24 dev eth1")
    for key, value in [("base_reachable_time_ms", 300), ("delay_first_probe_time", 0), ("retrans_time_ms", 100)]:
        net.router.sysctl(f"ipv4/neigh/eth1/{key}", value)
    agent(net, topology)
    net.check([bier_in([2])], [])
    assert net.router.drops() == {"no_next_hop": 1}
    net.peers.ip("addr add 10.0.0.2/24 dev eth1")
    wait_for_member(net.router, 2, mac=peer_mac("eth1"))
    net.peers.ip("link set eth1 address 02:01:00:00:00:77")
    wait_for_member(net.router, 2, mac="02:01:00:00:00:77")
    net.check([bier_in([2])], [bier_out("eth1", [2], to=wire.mac("02:01:00:00:00:77"))])


def test_a_port_that_can_no_longer_take_xdp_moves_to_tc(rig, agent):
    net = rig(2)
    agent(net, star([[1], [2]]))
    assert member(net.router, 2)["datapath"] == "xdp"
    net.peers.ip("link set eth1 xdpdrv off")
    net.peers.run("ethtool", "-K", "eth1", "gro", "off")
    wait_for_member(net.router, 2, datapath="tc")
    net.check([bier_in([2])], [bier_out("eth1", [2])])


def test_it_resynchronises_after_a_netlink_overrun(rig, agent):
    net = rig(2)
    running = agent(net, star([[1], [2]]), "-v")
    running.process.send_signal(signal.SIGSTOP)
    net.router.ip(*(f"route add 10.{i >> 8}.{i & 255}.0/24 dev eth0" for i in range(20000)), "link set eth1 down")
    running.process.send_signal(signal.SIGCONT)
    wait_for(lambda: not member(net.router, 2))
    wait_for(lambda: "missed some netlink events" in running.log())


def test_reload_and_a_bad_file(rig, agent, tmp_path):
    net = rig(2)
    running = agent(net, star([[1], [2]]))
    write_json(tmp_path / "t.json", star([[2], [1]]))
    running.reload()
    assert running.log().splitlines() == ['bier: "R" is forwarding', f"bier: reloaded {tmp_path}/t.json"]
    (tmp_path / "t.json").write_text('{"nodes": [')
    running.reload()
    assert "line 1" in running.log() and "not reloaded" in running.log()
    net.check([bier_in([1])], [bier_out("eth1", [1])])
    for command in (["apply", "-"], ["run", "-"]):
        assert "agent" in net.router.bier(*command, "--node", "R", stdin=star([[1]]), status=1).err
    assert "stop it first" in net.router.bier("detach", status=1).err


def cut_and_mend(net, end, interface, group="239.1.1.1", receivers="B"):
    """Checks that all arrives once, from the repair on; returns the last receiver's detour."""
    listeners = {name: net.listen(name, group) for name in receivers}
    ids = {name: node(net.topology, name)["bfr_id"] for name in receivers}
    usual = member(net["A"], ids[receivers[-1]])
    with datagram_stream(net.sender("A", group)) as stream:
        time.sleep(0.05)
        net[end].ip(f"link set {interface} down")
        wait_for(lambda: member(net["A"], ids[receivers[-1]]) not in (usual, None))
        time.sleep(0.1)
        repaired, detour = stream.sent, member(net["A"], ids[receivers[-1]])
        time.sleep(0.1)
        net[end].ip(f"link set {interface} up")
        wait_for(lambda: member(net["A"], ids[receivers[-1]]) == usual)
        time.sleep(0.1)
    for listener in listeners.values():
        got = numbers(listener, quiet=0.2)
        assert len(got) == len(set(got)) and set(range(repaired, stream.sent)) <= set(got)
    return detour


@pytest.mark.parametrize("end,interface", [("A", "toB"), ("B", "toA")])
def test_fast_reroute_to_a_loop_free_alternate(lab, datapath, end, interface):
    """The cheaper way out, by X, would send the packet back."""
    net = lab(graph("A-B A-C:2 C-B:2 A-X X-B:2", flows=[flow("A", "BC")]), "--datapath", datapath)
    net.agents("--datapath", datapath)
    detour = cut_and_mend(net, end, interface, receivers="CB")
    assert detour["neighbor"] == "C" and "tunnel" not in detour


@pytest.mark.parametrize(
    "subdomain",
    [{"encap": "mpls"}, {"encap": "ethernet"}, {"encap": "bi6", "bi6": {"locators": ["fd00:b1::/48"]}}],
    ids=lambda subdomain: subdomain["encap"],
)
def test_fast_reroute_through_a_tunnel_on_a_ring(lab, subdomain):
    net = lab(graph("A-B B-C C-D D-E E-F F-A", subdomains=[subdomain], flows=[flow("A", "BCF")]))
    net.agents()
    detour = cut_and_mend(net, "A", "toB", receivers="FCB")
    assert detour["neighbor"] == "D" and detour["tunnel"]


def test_a_failed_node_is_tunnelled_around(lab):
    net = lab(graph("A-B B-C A-X X-Y Y-Z Z-C", subdomains=[{"encap": "mpls"}], flows=[flow("A", "C")]))
    net.agents()
    net["B"].ip("link set toA down", "link set toC down")
    wait_for_member(net["A"], 3, tunnel="mpls-in-udp")
    net.assert_delivery("A", "239.1.1.1", ["C"], sizes=(100,))


def test_a_failure_moves_only_the_traffic_that_used_the_link(rig, agent):
    net, topology = rig(4), star([[1], [0, 2], [0], [0]])
    topology["links"] += [{"source": name, "target": "B2"} for name in ("N2", "N3")]
    agent(net, topology)

    def ports():
        return [
            m["interface"]
            for table in net.router.json("show")["groups"][0]["tables"]
            for m in table
            if 2 in m["bfr_ids"]
        ]

    assert ports() == ["eth1", "eth2", "eth3"]
    net.peers.ip("link set eth2 down")
    wait_for(lambda: "eth2" not in ports())
    assert ports()[::2] == ["eth1", "eth3"]


@pytest.mark.parametrize("v6", [False, True])
@pytest.mark.parametrize("objects", [False, True])
def test_the_kernels_routes_are_the_underlay(rig, agent, v6, objects):
    net, topology = rig(3), give_prefixes(star([[1], [0, 2], [0]], underlay="kernel"), v6)
    prefix, gateway = node(topology, "B2")["prefix"], "fe80::9" if v6 else "10.0.0.9"
    via = [f"via {gateway} dev eth{i} onlink" for i in range(3)]
    net.router.sysctl("ipv4/nexthop_compat_mode", int(not objects))
    net.router.ip(*(f"nexthop add id {i + 1} {via[i]}" for i in range(3)), "nexthop add id 9 group 2/3")
    agent(net, topology)
    net.check([bier_in([2])], [])
    net.router.ip(f"route add {prefix} " + ("nhid 3" if objects else via[2]))
    wait_for_member(net.router, 2, interface="eth2")
    net.check([bier_in([2])], [bier_out("eth2", [2])])
    net.router.ip(f"route replace {prefix} " + ("nhid 9" if objects else f"nexthop {via[1]} nexthop {via[2]}"))
    wait_for(lambda: len(net.router.json("show")["groups"][0]["tables"]) == 2)
    net.tap.send("eth0", *(bier_in([2], entropy=n) for n in range(20)))
    assert {port for port, _ in net.tap.take(20)} == {"eth1", "eth2"}


BIRD = """router id {prefix};
protocol device {{ }}
protocol kernel {{ ipv4 {{ export all; }}; }}
protocol ospf v2 {{
    area 0 {{
        interface "lo" {{ stub; }};
        interface "to*" {{ type ptp; hello 1; dead 4; retransmit 2; }};
    }};
}}
"""


def test_ospf_reconverges_after_a_failure_two_hops_away(lab, tmp_path):
    topology = graph("A-B B-C C-D A-E E-F F-G G-D", subdomains=[{"underlay": "kernel"}], flows=[flow("A", "D")])
    for i, link in enumerate(give_prefixes(topology, False)["links"]):
        link.update(source_ip=f"10.1.{i}.1", target_ip=f"10.1.{i}.2")
    net = lab(topology)
    for name in net.routers():
        net[name].ip("route flush proto static")
    for link in topology["links"]:
        for end in ("source", "target"):
            net[link[end]].ip(
                f"addr flush dev {link[end + '_if']} scope global",
                f"addr add {link[end + '_ip']}/24 dev {link[end + '_if']}",
            )
    for entry in topology["nodes"]:
        config = tmp_path / f"{entry['id']}.conf"
        config.write_text(BIRD.format(**entry))
        net[entry["id"]].start("bird", "-f", "-c", config, "-s", tmp_path / f"{entry['id']}.ctl")
    net.agents()
    wait_for_member(net["A"], 4, 60, neighbor="B")
    for name, neighbor in ("BC", "CD"):
        wait_for_member(net[name], 4, 30, neighbor=neighbor)
    net.assert_delivery("A", "239.1.1.1", ["D"])
    net["C"].ip("link set toD down")
    for name, neighbor in ("AE", "EF", "FG", "GD"):
        wait_for_member(net[name], 4, 60, neighbor=neighbor)
    net.assert_delivery("A", "239.1.1.1", ["D"])


def test_busy_port_sets_are_learnt_within_a_bound(rig, agent):
    net = rig(20)
    agent(net, star([[n + 1] for n in range(20)]))
    ids = [2, 7, 13, 19]

    def burst():
        before = net.router.counters()
        net.check([bier_in(ids)] * 64, [bier_out(f"eth{n - 1}", [n]) for n in ids] * 64)
        after = net.router.counters()
        return sum(after[key] - before[key] for key in ("xdp_relayed", "xdp_to_tc"))

    floods = net.router.json("show")["learnt_port_sets"]
    assert burst() > 0
    wait_for(lambda: net.router.json("show")["learnt_port_sets"] == floods + 1)
    assert burst() == 0


def http_get(namespace, path):
    sock = namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.settimeout(10 * PATIENCE)
    sock.connect(("127.0.0.1", 9279))
    sock.sendall(f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
    return sock.makefile(encoding="utf-8", newline="").read()


def test_metrics(rig, agent):
    net, topology = rig(2), star([[1], [2]])
    name = 'a "b"\\\n} 1'
    node(topology, "N1")["id"] = topology["links"][1]["target"] = name
    plain = agent(net, topology)
    assert not net.router.run("ss", "-Hltn").out
    plain.stop()
    agent(net, topology, "--metrics", "9279")
    net.check([bier_in([2]), bier_in([2], ttl=1)], [bier_out("eth1", [2])])
    for _ in range(40):
        net.router.socket(socket.AF_INET, socket.SOCK_STREAM).connect(("127.0.0.1", 9279))
    head, body = http_get(net.router, "/metrics").split("\r\n\r\n")
    assert head.startswith("HTTP/1.1 200")
    for line in body.splitlines():
        assert re.fullmatch(r'# (HELP|TYPE) .*|bier_\w+(\{(\w+="([^"\\]|\\["\\n])*",?)+\})? \d+', line)
    assert 'bier_drops_total{reason="ttl_expired"} 1\n' in body
    assert r'bier_neighbor_packets_total{neighbor="a \"b\"\\\n} 1",interface="eth1",path="xdp"} 1' in body
    assert 'bier_group_packets_total{subdomain="0",bsl="256",si="0",ubier="false",path="xdp"} 1' in body
    assert http_get(net.router, "/other").startswith("HTTP/1.1 404")
