"""Hosts from `dns:NAME`. tests/unit/test_host_names.c has what takes a minute."""
import json
import subprocess

import pytest

from support.dns import DnsServer
from support.lab import datagram_stream, numbers
from support.net import Agent
from support.probes import probe
from support.run import wait_for
from support.site import PlainListener, PlainSender, assert_served, wait_for_delivery

GROUP = "239.1.1.1"
A, B, C = (f"10.20.0.{n}" for n in (1, 2, 3))


def cluster(site, count, **names):
    hosts = site.cluster([f"10.20.0.{n}/16" for n in range(1, count + 1)])
    site.file.write_text("dns:bier\n")
    return hosts, DnsServer(site, **names)


def others(host):
    return sorted(m["neighbor"] for group in host.json("show", "--all")["groups"] for m in group["tables"][0])


def start_waiting(site, host, dns, *argv):
    """Returns the process, and a function that gives its log."""
    path = site.file.with_name(f"{host.name}.log")
    with open(path, "w") as log:
        process = host.start(dns.bier, *argv, stdout=subprocess.DEVNULL, stderr=log)
    wait_for(lambda: "waiting to be listed" in path.read_text())
    return process, path.read_text


def test_a_newcomer_waits_until_it_is_listed_and_the_others_lose_nothing(site):
    (a, b, c), dns = cluster(site, 3, bier=[A, B])
    for host in (a, b):
        Agent(host, site.file, binary=dns.bier)
    source, stays = PlainSender(a, GROUP), PlainListener(b, GROUP)
    wait_for_delivery(source, stays)
    newcomer, log = start_waiting(site, c, dns, "run", "dns:bier.example.test.", "--metrics", 9279)
    assert probe(c, "/healthz") == (200, "ok\n") and not c.is_hooked("eth0")
    assert probe(c, "/readyz") == (503, "waiting to be listed: DNS lists other hosts, but no address of this machine\n")
    with datagram_stream(source) as stream:
        dns["bier"].append(C)
        wait_for(lambda: probe(c, "/readyz")[0] == 200)
        listener = PlainListener(c, GROUP)
        wait_for(lambda: listener.take(quiet=0))
    assert numbers(stays, stream.sent) == list(range(stream.sent))
    newcomer.terminate()
    assert newcomer.wait() == 0 and log().count("waiting") == 1


@pytest.mark.parametrize(
    "mode, reason",
    [("silent", "no server"), ("fail", "refused or failed"), ("unknown", "no such name"), (None, "no address")],
)
def test_the_hosts_stay_when_dns_gives_none_even_across_a_restart(site, mode, reason):
    (a, *_), dns = cluster(site, 3, bier=[A, B])
    agent = Agent(a, site.file, None, "--metrics", "9279", binary=dns.bier)
    dns.mode = mode
    dns["bier"].clear()
    wait_for(lambda: reason in agent.log() and "the hosts stay" in agent.log())
    wait_for(lambda: "dns:bier gives no hosts" in a.findings(status=0, severity="warning"))
    assert others(a) == [B] and probe(a, "/readyz")[0] == 200
    agent.stop()
    agent = Agent(a, site.file, binary=dns.bier)
    assert others(a) == [B]
    dns["bier"].extend([A, C])
    dns.mode = None
    wait_for(lambda: others(a) == [B, C] and "dns:" not in a.findings())


def test_a_thousand_addresses(site):
    absent = [f"10.20.{1 + n // 250}.{1 + n % 250}" for n in range(998)]
    (a, b), dns = cluster(site, 2, bier=[*absent, A])
    # The absent hosts are behind a router, which spares the neighbour table that all tests share.
    for host in (a, b):
        host.ip("neigh add 10.20.255.1 lladdr 02:00:00:00:00:01 dev eth0")
        host.ip(*(f"route add 10.20.{n}.0/24 via 10.20.255.1" for n in range(1, 5)))
    Agent(a, site.file, binary=dns.bier)
    dns["bier"].append(B)
    Agent(b, site.file, binary=dns.bier)
    assert_served(PlainSender(a, GROUP), [PlainListener(b, GROUP)])
    assert others(a) == sorted([*absent, B])


def test_a_file_with_a_name_that_gives_nothing_is_refused_until_it_does(site):
    [a], dns = cluster(site, 1, bier=[A, B], next=[])
    agent = Agent(a, site.file, None, "--metrics", "9279", binary=dns.bier)
    site.file.write_text(f"{A}\ndns:next\n")
    wait_for(lambda: "was not reloaded" in agent.log())
    status, body = probe(a, "/readyz")
    assert status == 503 and "line 2, address: dns:next gives no hosts" in body
    dns["bier"].append(C)
    wait_for(lambda: others(a) == [B, C])
    dns["next"].append(C)
    wait_for(lambda: others(a) == [C] and probe(a, "/readyz")[0] == 200)


def test_a_waiting_agent_follows_its_file_and_ends_when_told(site):
    [a], dns = cluster(site, 1)
    agent, log = start_waiting(site, a, dns, "run", site.file)
    agent.terminate()
    assert agent.wait() == 0 and "dns:bier gives no hosts, as there is no such name" in log()
    agent, log = start_waiting(site, a, dns, "run", site.file)
    site.file.write_text(f"{A}\ndns:bier\n")
    wait_for(lambda: "is forwarding" in log())
    assert "mtu: error" in a.run(dns.bier, "run", "-", stdin={"hosts": ["dns:bier"], "mtu": 1}, status=1).err


def test_up_takes_a_name(site):
    [a], dns = cluster(site, 1, bier=[B])
    site.stack.callback(a.bier, "down")
    up, _ = start_waiting(site, a, dns, "up", "dns:bier")
    dns["bier"].append(A)
    assert up.wait(60) == 0 and others(a) == [B]
    dns.mode = "silent"
    report = json.loads(a.run(dns.bier, "up", "dns:bier", "--json", cwd="/usr").out)
    assert (report["action"], report["file"], report["unheard"]) == ("none", "dns:bier", [B])


def test_what_commands_make_of_names(site):
    [a], dns = cluster(site, 1, both=[B, "fd20::1", A], six=["fd20::1", "fd20::2"], odd=["127.0.0.1", "224.0.0.1"])

    def check(text, status=0):
        report = json.loads(a.run(dns.bier, "check", "-", "--json", stdin=text, status=status).out)
        return report["nodes"] or "; ".join(f"{error['place']}: {error['message']}" for error in report["errors"])

    for text, count in (
        ("dns:both", 2),
        ("dns:six", 2),
        ("Our hosts:\ndns:both zone=b access=veth*\n", 2),
        (f"dns:both, {C}\n", 3),
        (f"dns:both\n{A} db1 bfr_id=7\n", 2),
        ("dns:both\nfd20::9\n", 2),
        ('["dns:both"]', 2),
        ("hosts:\n  - dns:both\n", 2),
        ("hosts: dns:both\n", 2),
        ({"hosts": [{"address": "DNS:Both.example.test", "zone": "b"}]}, 2),
        ("dns:both\n" * 64, 2),
    ):
        assert check(text) == count, text
    assert "line 2, address: dns:six gives no hosts, as its addresses are of another" in check("dns:both\ndns:six", 1)
    assert "none of its addresses can be routed to" in check("dns:odd", 1)
    assert "there is no such name" in check(f"{A}\ndns:none", 1)
    assert "more than 64 DNS names" in check("dns:both\n" * 65, 1)
    asked = dns.queries
    for name in ("", "a..b", "a b", A, "x" * 64, "a." * 127 + "a", "\x1b[2J"):
        assert "is no DNS name" in check({"hosts": [f"dns:{name}"]}, 1)
    assert "list its address too" in check("dns:both db1", 1)
    assert "takes no hosts from DNS" in check({"hosts": ["dns:both"], "bgp": {"asn": 1, "peers": [C]}}, 1)
    assert dns.queries == asked
    dns.mode = "garbage"
    assert "gives no hosts" in check("dns:both", 1)
    dns.mode = None
    a.run(dns.bier, "apply", "dns:both")
    assert others(a) == [B]
