"""`doctor`, `apply --dry-run`, and what the other commands say when packets are lost."""
import json
import subprocess

import pytest

from support import wire
from support.lab import flow
from support.machine import machine_state
from support.net import Tap, connect
from support.rig import bier_in, inbound, star
from support.run import BIER, PATIENCE, wait_for, write_json
from support.tunnels import past_legacy, tunnelled


def test_a_sound_router_and_a_bare_machine_are_ok(rig, tmp_path):
    net, topology = rig(2, access=1, ipv6=False), star([[1], [2]], own=9, access=["acc0"])
    file, before = write_json(tmp_path / "t.json", topology), machine_state(net.router)
    assert net.router.json("doctor", file, "--node", "R") == {"ok": True, "applied": False, "findings": []}
    assert net.router.bier("doctor").out == "ok: nothing found that loses traffic; no router is applied yet\n"
    assert machine_state(net.router) == before
    net.apply(topology)
    assert "ip route add 239.0.0.0/8 dev bier0" in net.router.findings(status=0, severity="notice")
    net.router.ip("route add 239.0.0.0/8 dev bier0")
    net.router.sysctl("ipv6/conf/bier0/disable_ipv6", 0)
    assert net.router.json("doctor", file, "--node", "R") == {"ok": True, "applied": True, "findings": []}


@pytest.mark.parametrize(
    "where,harm,finding",
    [
        ("router", "ip link set eth1 down", 'copies for "N1" go to eth1, which is down'),
        ("router", "ip link del eth1", "there is no interface eth1"),
        ("router", "ip link set eth1 mtu 1400", "the MTU of eth1 was lowered"),
        ("router", "ip link del bier0-a", "bier0-a or its peer is gone"),
        ("router", "ip link set bier0 down", "bier0 or its peer is gone or down"),
        ("router", "ethtool -K bier0-a tx on", "the offloads of bier0-a were turned on"),
        ("router", "ethtool -K bier0-a gro off", "GRO was turned off on bier0-a"),
        ("router", "sysctl -q net.ipv4.conf.all.rp_filter=1", "bier0 has no IPv4 address"),
        ("peers", "ethtool -K eth1 gro off", "eth1: its peer has stopped taking XDP frames"),
    ],
)
def test_each_harm_is_a_finding_with_a_remedy(rig, where, harm, finding):
    net = rig(2)
    net.apply(star([[1], [2]], own=9))
    getattr(net, where).run(*harm.split())
    losses = [entry for entry in net.router.json("doctor", status=1)["findings"] if entry["severity"] == "loss"]
    assert [entry for entry in losses if finding in entry["message"] and entry["remedy"]], losses
    text = net.router.bier("doctor", status=1).out
    assert text.startswith("loss: ") and text.endswith(("finding loses traffic\n", "findings lose traffic\n"))


def test_doctor_lists_all_that_stands_in_a_files_way(rig, tmp_path):
    net, topology = past_legacy(rig, True, False)
    net.router.ip("route del 192.0.2.0/24", "link del acc0", "link add br0 type bridge", "link set eth2 master br0")
    found = net.router.findings(write_json(tmp_path / "t.json", topology), "--node", "R", status=1)
    assert "no interface acc0" in found and "needs a route to 192.0.2.4" in found and "eth2 is a port of br0" in found


def test_an_unreachable_bfer_and_a_tunnel_that_leaves_the_domain(rig):
    net, topology = past_legacy(rig, True, False)
    topology["nodes"].append({"id": "island", "bfr_id": 77})
    net.router.ip("neigh add 10.0.0.9 lladdr 02:00:00:00:00:09 dev acc0")
    net.router.ip("route add 192.0.2.4 via 10.0.0.9 dev acc0 onlink")
    assert "tunnels leave by acc0, which is in no link" in net.apply(topology).err
    found = net.router.findings(status=1)
    assert 'no way to "island" (BFR-id 77)' in found and "tunnels leave by acc0" in found


def test_joins_need_an_agent(rig):
    net = rig(1)
    assert "joins need `bier run`" in net.apply({**star([[1]], own=9), "overlay": "igmp"}).err
    assert "start `bier run`" in net.router.findings(status=1, severity="loss")


def test_dry_run_prints_what_would_change_and_changes_nothing(rig):
    net, topology = rig(3, access=1, ipv6=False), star([[1], [2]], own=9, access=["acc0"])

    def changes(status=0):
        before = machine_state(net.router), net.router.json("show")
        report = net.router.json("apply", "-", "--node", "R", "--dry-run", stdin=topology, status=status)
        assert (machine_state(net.router), net.router.json("show")) == before
        return report["changes"] if report["ok"] else report["findings"]

    assert {"make bier0, with MTU 1456", "attach XDP to eth1", "turn on all-multicast on acc0"} < set(changes())
    net.apply(topology)
    assert changes() == []
    assert net.router.bier("apply", "-", "--node", "R", "--dry-run", stdin=topology).out == "nothing would change\n"
    topology["flows"] = [flow("R", ["N1"])]
    assert changes() == ["write the file's flows"]
    topology.update(flows=[], strict_df=True)
    assert [change.split()[0] for change in changes()] == ["change"]
    topology["links"][1]["source_if"] = "eth2"
    member = "sub-domain 0, BSL 256, BIFT-id 196608: BFR-ids 2 to N1 on {} (02:01:00:00:0a:01, BIFT-id 196608)"
    assert {"detach from eth1", "remove " + member.format("eth1"), "add " + member.format("eth2")} < set(changes())
    topology["links"][1]["source_if"] = "eth7"
    assert [entry["subject"] for entry in changes(status=1)] == ["eth7"]


def monitored(net, cause, *options):
    monitor = net.router.start(BIER, "monitor", "--count", 1, *options, stdout=subprocess.PIPE, text=True)
    wait_for(lambda: (cause(), monitor.poll())[1] is not None)
    return monitor.stdout.read()


def test_monitor_names_the_group_and_the_source(rig):
    net, topology = past_legacy(rig, True, False)
    net.apply(topology)
    sock = net.router.sender("239.7.7.7")
    assert "no_flow" in (line := monitored(net, lambda: sock.send(b"x"))) and "from 192.0.2.1 to 239.7.7.7" in line
    stranger = inbound(*tunnelled(topology, "192.0.2.99", "R", bier_in([9], mpls=True)), "eth1")
    drop = json.loads(monitored(net, lambda: net.tap.send("eth1", stranger), "--json"))
    assert (drop["reason"], drop["source"], drop["group"]) == ("bad_source", "192.0.2.99", None)
    drop = json.loads(monitored(net, lambda: net.tap.send("eth0", inbound(wire.BIER, bytes(60))), "--json"))
    assert (drop["reason"], drop["source"]) == ("unknown_bift_id", None)


@pytest.mark.parametrize("first_hop", [True, False])
def test_trace_names_the_tunnel_and_its_port(site, first_hop):
    topology, start = site.cloud(2), "H1" if first_hop else "A"
    site.wire("A-H1")
    topology["nodes"].append({"id": "A", "bfr_id": 3})
    topology["links"].append({"source": "A", "target": "H1", "source_if": "toH1", "target_if": "toA"})
    site.run(topology)
    block = "table bridge groups { chain forward { type filter hook forward priority 0; udp dport 6635 drop; }; }"
    site["switch"].run("nft", "-f", "-", stdin=block)
    out = site[start].bier("trace", "--to", "H2", "--timeout", 1.5 * PATIENCE, status=1).out
    assert "lost after H1: it was sent to H2 through an MPLS-in-UDP tunnel to 10.20.0.2, UDP port 6635" in out


def test_show_starts_with_interfaces_and_stays_short(rig):
    net, topology = rig(1), star([[]], own=2000, bsl=4096)
    for n in range(1000, 0, -1):
        topology["nodes"].append({"id": f"X{n}", "bfr_id": n})
        link = {"source": "R", "target": f"X{n}", "source_if": "eth0", "target_mac": f"02000000{n:04x}"}
        topology["links"].append(link)
    topology["flows"] = [flow("R", ["X1"], f"239.1.1.{n}") for n in range(1, 100)]
    net.apply(topology)
    text = net.router.bier("show").out
    places = [text.index(part) for part in ("Interfaces", "(*, 239.1.1.1)", "(*, 239.1.1.2)", "RMT", "X1 on", "X2 on")]
    assert places == sorted(places) and text.count("\n") < 100 and "and 981 more; --all lists them" in text
    assert "X1000 on eth0" in net.router.bier("show", "--all").out
    assert [m["bfr_ids"] for m in net.router.json("show")["groups"][0]["tables"][0]] == [[n] for n in range(1, 1001)]


@pytest.mark.parametrize("second", ["macvlan", "NIC"])
def test_a_second_interface_that_answers_arp_is_a_finding(site, second):
    """The kernel is the oracle: there is a finding just when both interfaces answer."""
    site.cloud(2)
    host, other = site["H1"], "eth0" if second == "macvlan" else "eth1"
    if second == "macvlan":
        host.ip("addr flush eth0", "link add mv0 up link eth0 type macvlan", "addr add 10.20.0.1/24 dev mv0")
    else:
        connect(site["switch"], "second", host, "eth1", gro=False)
        site["switch"].ip("link set second master br0")
        host.ip("addr add 10.20.0.99/24 dev eth1")
    host.apply({"hosts": ["10.20.0.1", "10.20.0.2"]}, "10.20.0.1")
    tap, mac = Tap(site["H2"], "eth0", chatter=True), wire.mac(site["H2"].links()["eth0"]["address"])
    asking = bytes.fromhex("0001080006040001") + mac + wire.address("10.20.0.2") + bytes(6) + wire.address("10.20.0.1")
    seen = set()
    for key, value in ("rp_filter", 0), ("rp_filter", 1), ("rp_filter", 2), ("arp_ignore", 1), ("arp_filter", 1):
        host.sysctl(f"ipv4/conf/{other}/{key}", value)
        tap.take(quiet=0)
        tap.send("eth0", wire.ether(b"\xff" * 6, mac, 0x806) + asking)
        answering = {frame[6:12] for _, frame in tap.take(1, quiet=0.2) if frame[12:22].hex() == "08060001080006040002"}
        assert (f"{other} answers ARP for 10.20.0.1 too" in host.findings(severity="warning")) == (len(answering) == 2)
        seen.add(len(answering))
        host.sysctl(f"ipv4/conf/{other}/{key}", 0)
    assert seen == {1, 2}
