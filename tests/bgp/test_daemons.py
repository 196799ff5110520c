"""Clusters whose hosts come from Debian's BGP daemons."""
import json
import time

import pytest

from support import bgp
from support.bgp import Bird, ExaBgp, Frr, GoBgp, bier_tlv, labels, learnt, members, shown, wait_to_know
from support.lab import datagram_stream, numbers
from support.net import Agent
from support.run import bier, bier_json, run, wait_for
from support.site import PlainListener, PlainSender, assert_served, wait_for_delivery

GROUP = "239.1.1.1"
FAMILIES = {"v4": ("10.20.0.{}", 24), "v6": ("fd20::{}", 64)}


class Cluster:
    """Hosts 1, 2 ... and then reflectors at 201, 202 ... on one switch."""

    def __init__(self, site, count, family="v4", reflectors=1):
        pattern, length = FAMILIES[family]
        self.folder, self.network = site.file.parent, f"{pattern.format(0)}/{length}"
        self.addresses = [pattern.format(n + 1) for n in range(count)]
        self.peers = [pattern.format(n + 201) for n in range(reflectors)]
        machines = site.cluster([f"{address}/{length}" for address in self.addresses + self.peers])
        self.hosts, self.machines = machines[:count], machines[count:]

    def reflector(self, kind=Bird, n=0, **options):
        clients = self.network if kind is Bird else self.addresses
        return kind(self.machines[n], self.folder, self.peers[n], clients, **options)

    def start(self, n, top=None, **keys):
        return bgp.start(self.hosts[n], self.folder, self.peers, top, **keys)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", [Bird, Frr, GoBgp], ids=lambda kind: kind.__name__)
def test_a_new_host_needs_only_the_reflector(site, tmp_path, kind, family):
    net = Cluster(site, 3, family)
    (tmp_path / "password").write_text("two-words\n")
    # With so long an interval, a join that waited for the next periodic report would come too late.
    keys = {"password_file": str(tmp_path / "password"), "top": {"igmp": {"query_interval": 100}}}
    net.reflector(kind, password="two-words")
    first = net.start(0, zone="eu-west-1ä", **keys)
    net.start(1, **keys)
    sender, listeners = PlainSender(net.hosts[0], GROUP), [PlainListener(host, GROUP) for host in net.hosts[:2]]
    wait_for_delivery(sender, listeners[1], seconds=30)
    net.start(2, **keys)
    newcomer = PlainListener(net.hosts[2], GROUP)
    wait_for_delivery(sender, newcomer)
    wait_for_delivery(PlainSender(net.hosts[2], GROUP), listeners[1])
    assert_served(sender, [listeners[1], newcomer], size=1400)
    router = learnt(net.hosts[2])[net.addresses[0]]
    assert (router["zone"], router["from"], router["stale"]) == ("eu-west-1ä", net.peers, False)
    assert net.hosts[2].findings(status=0, severity="warning") == ""
    assert net.hosts[2].run("ss", "-Hltn").out == ""
    assert net.addresses[0] + " " not in net.hosts[2].run("ip", "route", "show", "table", "all").out
    with datagram_stream(PlainSender(net.hosts[0], GROUP)) as stream:
        first.stop()
        time.sleep(0.3)
        Agent(net.hosts[0], first.file)
        wait_for(lambda: not any(router["stale"] for router in shown(net.hosts[0])["routers"]), 30)
    assert numbers(newcomer, stream.sent) == list(range(stream.sent))


def test_no_packet_is_lost_with_the_reflectors_or_the_agents(site):
    net = Cluster(site, 3, reflectors=2)
    reflectors = [net.reflector(n=n) for n in range(2)]
    agents = [net.start(n, stale_time=5) for n in range(3)]
    sender, listener = PlainSender(net.hosts[0], GROUP), PlainListener(net.hosts[1], GROUP)

    def sources():
        return [(router["from"], router["stale"]) for router in shown(net.hosts[0])["routers"]]

    wait_for(lambda: sources() == [(net.peers, False)] * 2)
    wait_for_delivery(sender, listener)
    with datagram_stream(sender) as stream:
        reflectors[0].kill()
        wait_for(lambda: sources() == [(net.peers[1:], False)] * 2)
        reflectors[1].kill()
        wait_for(lambda: sources() == [(net.peers[1:], True)] * 2)
        assert "no BGP session with 10.20.0.202" in net.hosts[0].findings(status=0)
        for agent in agents:
            agent.kill()
        for host, agent in zip(net.hosts[:2], agents):
            Agent(host, agent.file)
        assert set(learnt(net.hosts[0])) == set(net.addresses[1:])
        reflectors[0].start()
        wait_for(lambda: sources() == [(net.peers[:1], False)], 20)
    assert numbers(listener, stream.sent) == list(range(stream.sent))
    assert set(members(net.hosts[0])) & {2, 3} == {2}


def test_a_host_that_stays_away_is_withdrawn(site):
    net = Cluster(site, 2)
    net.reflector()
    agents = [net.start(n, restart_time=1) for n in range(2)]
    wait_to_know(net.hosts[0], net.addresses[1:])
    agents[1].stop()
    wait_to_know(net.hosts[0], [])
    assert 2 not in members(net.hosts[0])
    assert shown(net.hosts[1])["sessions"][0]["state"] == "Idle"
    assert "no agent advertises" in net.hosts[1].findings()


def test_a_wrong_password_gives_no_session(site, tmp_path):
    net = Cluster(site, 1)
    net.reflector(password="right")
    (tmp_path / "password").write_text("wrong")
    net.start(0, password_file=str(tmp_path / "password"))
    wait_for(lambda: "passwords differ" in net.hosts[0].findings(status=1))
    (tmp_path / "password").write_text("right")
    wait_for(lambda: shown(net.hosts[0])["sessions"][0]["complete"])


def test_a_newcomer_yields_a_taken_bfr_id(site):
    net = Cluster(site, 3)
    net.reflector()
    net.start(0)
    owner = net.start(1, restart_time=1)
    sender, listener = PlainSender(net.hosts[0], GROUP), PlainListener(net.hosts[1], GROUP)
    wait_for_delivery(sender, listener)
    with datagram_stream(sender) as stream:
        newcomer = net.start(2, bfr_id=2)
        wait_to_know(net.hosts[0], net.addresses[1:])
    assert numbers(listener, stream.sent) == list(range(stream.sent))
    assert learnt(net.hosts[0])["10.20.0.3"]["subdomains"][0]["bfr_id"] == 0
    assert "10.20.0.2 already advertises BFR-id 2" in newcomer.log()
    assert "bier0" not in net.hosts[2].links()
    assert "already advertises" in net.hosts[2].findings(status=1)
    owner.stop()
    wait_for(lambda: members(net.hosts[0]).get(2, {}).get("neighbor") == "10.20.0.3")
    assert_served(sender, [PlainListener(net.hosts[2], GROUP)])


def test_subdomains_lengths_and_encapsulations(site):
    net = Cluster(site, 2, "v6")
    net.reflector()
    top = {
        "subdomains": [{"id": 0, "bsl": [64, 256], "encap": "ethernet"}, {"id": 7, "bsl": 512}],
        "flows": [{"group": "239.7.7.7", "ingress": "fd20::1", "receivers": ["fd20::2", "fd20::9"], "subdomain": 7}],
    }
    net.start(0, top)
    net.start(1, top, bfr_id=700)
    for group, port in ((GROUP, 5000), ("239.7.7.7", 5007)):
        assert_served(PlainSender(net.hosts[0], group, port), [PlainListener(net.hosts[1], group, port=port)])
    assert [(sd["id"], sd["bfr_id"]) for sd in learnt(net.hosts[0])["fd20::2"]["subdomains"]] == [(0, 700), (7, 700)]


def test_exabgp_writes_for_us_and_reads_ours(site):
    net = Cluster(site, 1)
    routes = {"10.20.0.4": bytes.fromhex("0001000c 00000400 00020004 003003e8"), "10.20.0.5": bier_tlv(5, labels())}
    exabgp = ExaBgp(net.machines[0], net.folder, net.peers[0], net.addresses[0], routes=routes)
    net.start(0, zone="b")
    wait_to_know(net.hosts[0], routes)
    assert [members(net.hosts[0])[n]["bift_id"] for n in (4, 5)] == [1000, 0x30000]
    [update] = wait_for(exabgp.heard)
    [value] = [value for key, value in update["attribute"].items() if key.startswith("attribute-0x29")]
    assert value == "0x0001000c0000010000020004ff330000"
    assert update["attribute"]["large-community"] == [[65000, 827900, ord("b") << 24]]
    assert update["announce"] == {"ipv4 unicast": {"10.20.0.1": [{"nlri": "10.20.0.1/32"}]}}


def test_a_lab_has_a_reflector_and_its_hosts_relay(lab):
    hosts = [{"address": f"10.20.0.{n}", "name": f"h{n}", "zone": "ab"[n > 1]} for n in range(1, 5)]
    net = lab({"bgp": {"asn": 4200000000, "peers": ["10.20.0.254"]}, "hosts": hosts, "fanout": 2})
    sender, listeners = PlainSender(net["h1"], GROUP), [PlainListener(net[f"h{n}"], GROUP) for n in (2, 3, 4)]
    assert_served(sender, listeners)

    def copies():
        for listener in listeners:
            listener.take(quiet=0)
        before = sent()
        for _ in range(100):
            sender.send(bytes(1000))
        assert [len(listener.take(100)) for listener in listeners] == [100] * 3
        return (sent() - before) // 100000

    def sent():
        return json.loads(net["h1"].run("ip", "-j", "-s", "link", "show", "eth0").out)[0]["stats64"]["tx"]["bytes"]

    wait_for(lambda: copies() == 1)
    exported = json.loads(net["h1"].bier("show", "--export").out)
    assert exported == {"hosts": [{**host, "bfr_id": n} for n, host in enumerate(hosts, 1)], "fanout": 2}
    assert bier_json("check", "-", stdin=exported)["warnings"] == []
    [pid] = run("ip", "netns", "pids", f"{net.name}+net").out.split()
    bier("lab", "down", "--name", net.name)
    wait_for(lambda: "bird" not in run("cat", f"/proc/{pid}/cmdline", status=None).out)
