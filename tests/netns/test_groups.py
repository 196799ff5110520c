"""`bier groups`, and the same losses in `doctor`, `status` and the metrics."""
import fcntl
import json
import os
import pty
import re
import select
import socket
import struct
import subprocess
import sys
import termios

import pytest

from support import metrics
from support.lab import datagram_stream, flow, graph, on_one_cpu
from support.net import Tap, join
from support.pods import add_pod, wait_until_served
from support.rig import node
from support.run import BIER, PATIENCE, bier, wait_for, write_json
from support.site import PlainListener, PlainSender, wait_for_delivery

GROUP = "239.1.1.1"
# The agents' marks are as long as a flow's longest packet, so it is the shorter ones that are dropped.
SPARED, DOOMED = 1000, 600
IS_DOOMED = f"udp dport 6635 udp length {DOOMED}-{DOOMED + 250}"
ME = {"program": open("/proc/self/comm").read().strip(), "pid": os.getpid()}


def start(site, count, *options, **keys):
    hosts = site.cluster([f"10.20.0.{n}/24" for n in range(1, count + 1)])
    for host in hosts:
        host.ip("route add default dev eth0")
    access = keys.pop("access", {})
    listed = [{"address": f"10.20.0.{n}", "name": f"web{n}", **access.get(n, {})} for n in range(1, count + 1)]
    write_json(site.file, {"hosts": listed, **keys})
    site.agents = site.start(hosts, "--metrics", metrics.PORT, *options)
    for host in hosts:
        wait_for(lambda: {entry["state"] for entry in host.json("status")["hosts"]} == {"up"})
    return hosts


def flows(host, group=GROUP):
    return host.json("groups", group, "--interval", 0)["groups"]


def losses(host, group=GROUP):
    """By receiver."""
    [found] = flows(host, group) or [{"receivers": []}]
    return {"here": found["lost"]} if "lost" in found else {r["host"]: r["lost"] for r in found["receivers"]}


def settles(read, expected):
    try:
        wait_for(lambda: read() == expected)
    except AssertionError:
        assert read() == expected


def on_switch(site, rule):
    site["switch"].run("nft", f"add rule bridge fabric forward {rule}")


def counted(site):
    return [int(n) for n in re.findall(r"counter packets (\d+)", site["switch"].run("nft", "list ruleset").out)]


def send(sender, *sizes):
    with on_one_cpu():
        for size in sizes:
            sender.send(bytes(size))


def serve(sender, listeners):
    for listener in listeners:
        wait_for_delivery(sender, listener, SPARED)
    for listener in listeners:
        listener.take()


@pytest.mark.parametrize("local, group", [("nic", GROUP), ("bier0", "ff3e::1")])
def test_both_ends_count_just_what_the_network_dropped(site, local, group):
    a, b, c = start(site, 3, "--local", local)
    assert a.bier("groups").out == "web1 sends no flow, and receives no flow\n"
    listeners = [PlainListener(host, group) for host in (b, c)]
    device = "eth0" if local == "nic" else "bier0"
    me = {**ME, "container": None, "interface": device, "dropped": 0}
    wait_for(lambda: b.json("groups", group)["waiting"])
    assert re.search(rf"Joined here, but nothing has come\n.*\n  {group} +any ", b.bier("groups").out)
    sender = PlainSender(a, group)
    serve(sender, listeners)
    settles(lambda: losses(a, group), {"web2": 0, "web3": 0})
    before = [flows(host, group)[0] for host in (a, b)]
    assert "network" not in [finding["subject"] for finding in a.json("doctor")["findings"]]

    on_switch(site, f"ip daddr 10.20.0.2 {IS_DOOMED} counter drop")
    send(sender, *[SPARED, DOOMED, SPARED] * 7, DOOMED, DOOMED)
    assert [len(listeners[0].take(14)), len(listeners[1].take(23)), counted(site)] == [14, 23, [9]]
    settles(lambda: losses(a, group), {"web2": 9, "web3": 0})
    settles(lambda: losses(b, group), {"here": 9})
    for host in (a, b):
        assert f"9 packets for {group} were lost between web1 and web2" in host.findings()
    assert losses(c, group) == {"here": 0} and " lost " not in c.findings()

    [sent], [got] = flows(a, group), flows(b, group)
    header = 48 if ":" in group else 28
    assert [now["packets"] - then["packets"] for now, then in zip((sent, got), before)] == [23, 14]
    assert got["bytes"] - before[1]["bytes"] == 14 * (SPARED + header)
    assert (sent["senders"], sent["listeners"], got["senders"], got["listeners"]) == ([me], [], [], [me])
    assert (got["host"], got["source"], got["port"], got["relay"]) == ("web1", sent["source"], 5000, None)
    assert b.json("groups", group)["waiting"] == []
    said = a.bier("groups", "--interval", 0).out
    assert re.search(rf"\]?:5000 .* 9 +{ME['program']}\[{ME['pid']}\] +web2, web3\n", said)
    assert re.search(r"\nLosses\n.*\n.* web2 +9 +between web1 and web2, \d+ s ago\n$", said)
    assert re.search(r"\nReceivers\n.*\n.* web2 +9 .*\n.* web3 +0 ", a.bier("groups", group, "--interval", 0).out)

    for host, direction in ((a, "sent"), (b, "received")):
        labels = f'direction="{direction}",group="{group}",network=""'
        for found in (metrics.samples(host), metrics.samples(host)):
            assert found[f'lost_packets_total{{direction="{direction}"}}'] == 9
            assert found[f"flow_lost_packets_total{{{labels}}}"] == 9
            assert found[f"flow_packets_total{{{labels}}}"] == (sent if host is a else got)["packets"]
            assert found['path_lost_packets_total{sender="web1",receiver="web2",relay=""}'] == 9
    for host in (a, b):
        wait_for(lambda: send(sender, DOOMED) or "web1 and web2, some just now" in host.findings(severity="loss"))
    wait_for(lambda: send(sender, DOOMED) or re.search(r"\nloss: \d+ packets for ", b.bier("status").out))


def test_a_late_packet_leaves_the_count_but_no_counter_falls(site):
    a, b = start(site, 2)
    sender, listener, tap = PlainSender(a, GROUP), PlainListener(b, GROUP), Tap(site["switch"], "to1")
    serve(sender, [listener])
    settles(lambda: losses(a), {"web2": 0})

    def assert_counts(lost, counter):
        settles(lambda: send(sender, SPARED) or [losses(a), losses(b)], [{"web2": lost}, {"here": lost}])
        for host, direction in ((a, "sent"), (b, "received")):
            assert metrics.samples(host)[f'lost_packets_total{{direction="{direction}"}}'] == counter

    on_switch(site, f"{IS_DOOMED} drop")
    send(sender, DOOMED, DOOMED, DOOMED)
    assert_counts(3, 3)
    held_up = [frame for _, frame in tap.take(quiet=0) if DOOMED < len(frame) < DOOMED + 250]
    tap.send("to2", *held_up[:2])
    assert_counts(1, 3)


def relayed(site, datapath):
    """web1 sends to the blocks web2,web3 and web4,web5."""
    a, *others = start(site, 5, "--datapath", datapath, fanout=2)
    sender, listeners = PlainSender(a, GROUP), [PlainListener(host, GROUP) for host in others]
    serve(sender, listeners)
    for block in ("10.20.0.2-10.20.0.3", "10.20.0.4-10.20.0.5"):
        on_switch(site, f"ip saddr {block} ip daddr {block} udp length > {SPARED} counter")
    wait_for(lambda: send(sender, SPARED) or all(counted(site)), 60)
    settles(lambda: losses(a), dict.fromkeys(["web2", "web3", "web4", "web5"], 0))
    serve(sender, listeners)
    return a, others, sender, listeners


def assert_exact(a, others, sender, listeners):
    """Returns what each missed. A sender uses no relays while in doubt, so a burst may be spared, or its end."""
    missed = {}

    def burst():
        send(sender, *[DOOMED] * 5, SPARED)
        for n, listener in enumerate(listeners, 2):
            got = []
            wait_for(lambda: got.extend(listener.take(1, quiet=0)) or SPARED in map(len, got))
            missed[f"web{n}"] = 6 - len(got)
        return any(missed.values())

    wait_for(burst, 60)
    settles(lambda: [losses(host)["here"] for host in others], list(missed.values()))
    settles(lambda: losses(a), missed)
    return missed


def test_a_loss_after_a_relay_is_laid_at_that_hop(site, datapath):
    a, others, sender, listeners = relayed(site, datapath)
    on_switch(site, f"ip saddr 10.20.0.2-10.20.0.3 {IS_DOOMED} counter drop")
    missed = assert_exact(a, others, sender, listeners)
    [(victim, lost)] = [(name, count) for name, count in missed.items() if count]
    relay = {"web2": "web3", "web3": "web2"}[victim]
    assert lost == counted(site)[-1]
    assert f" lost between {relay} and {victim}" in a.findings()
    there = others[int(victim[-1]) - 2].findings()
    assert f"between web1 and {victim}, by way of the relay {relay}" in there and "`bier doctor` on web1" in there
    assert metrics.samples(a)[f'path_lost_packets_total{{sender="web1",receiver="{victim}",relay="{relay}"}}'] == lost


def test_a_loss_before_a_relay_is_one_finding_for_its_block(site):
    a, others, sender, listeners = relayed(site, "tc")
    last_byte_of_bitstring = f"@th,{8 * (8 + 12 + 31)},8"
    on_switch(site, f"{last_byte_of_bitstring} {0b11000} {IS_DOOMED} counter drop")
    missed = assert_exact(a, others, sender, listeners)
    assert list(missed.values()) == [0, 0] + counted(site)[-1:] * 2
    assert re.search(rf"^{missed['web4']} packets? for .* lost between web1 and web[45](, some|;)", a.findings(), re.M)
    assert a.findings().count(" lost ") == 1


def test_a_host_that_relays_cannot_reach_is_shown_as_doubted(site):
    a, _, sender, _ = relayed(site, "tc")
    on_switch(site, "ip saddr 10.20.0.2-10.20.0.3 ip daddr 10.20.0.2-10.20.0.3 drop")
    with datagram_stream(sender, pause=0.01):
        wait_for(lambda: re.search(r"web[23] .* doubted, so served without relays\n", a.bier("status").out))
        wait_for(lambda: metrics.samples(a)["neighbors_doubted"])


def test_what_every_receiver_lost_is_laid_at_the_sender(site):
    a, *others = start(site, 3)
    sender, listeners = PlainSender(a, GROUP), [PlainListener(host, GROUP) for host in others]
    serve(sender, listeners)
    settles(lambda: losses(a), {"web2": 0, "web3": 0})
    on_switch(site, f"{IS_DOOMED} drop")
    assert assert_exact(a, others, sender, listeners) == {"web2": 5, "web3": 5}
    assert a.findings().count(" lost ") == 1 and f"5 packets for {GROUP} were lost near web1" in a.findings()


@pytest.mark.parametrize("group", [GROUP, "ff3e::1"])
def test_a_flow_of_only_fragments_has_its_port_and_programs(lab, group):
    net = lab(graph("A-B", flows=[flow("A", "B", group)]))
    listener = net.listen("B", group)
    send(net.sender("A", group), 4000)
    assert listener.take(1)
    [sent], [got] = flows(net["A"], group), flows(net["B"], group)
    assert (sent["port"], got["port"], sent["packets"], got["packets"]) == (5000, 5000, 3, 3)
    assert sent["senders"][0]["pid"] == got["listeners"][0]["pid"] == ME["pid"]


def test_a_static_flow_without_the_overlay_has_receivers_and_no_known_loss(lab):
    net = lab(graph("A-B B-C", flows=[flow("A", "BC", "239.0.0.0/8")]))
    serve(net.sender("A", GROUP), [net.listen("C", GROUP)])
    assert [losses(net[name]) for name in "AC"] == [{"B": None, "C": None}, {"here": None}]
    assert re.search(r"no agent is running\n\n.*\n.* \? .* B, C\n$", net["A"].bier("groups", "--interval", 0).out)


def test_routers_count_what_is_lost_between_them(lab):
    topology = graph("A-B B-X X-C", {"A": 1, "C": 3}, overlay="igmp", subdomains=[{"encap": "mpls"}])
    node(topology, "X")["bier"] = False
    net = lab(topology, "--agents", "--datapath", "tc")
    sender, listener = net.sender("A", GROUP), net.listen("C", GROUP)
    serve(sender, [listener])
    settles(lambda: losses(net["A"]), {"C": 0})
    net["X"].run("nft", f"table inet cut {{ chain c {{ type filter hook forward priority 0; {IS_DOOMED} drop; }}; }}")
    send(sender, DOOMED, SPARED, DOOMED, DOOMED)
    settles(lambda: [losses(net[name]) for name in "AC"], [{"C": 3}, {"here": 3}])
    assert re.search("lost between A and C.*`bier trace C` lists on A", net["C"].findings())


def small_listener(host):
    sock = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind(("", 5000))
    sock.setblocking(False)
    return sock


def drain(sock):
    count = 0
    while select.select([sock], [], [], 0)[0]:
        count += bool(sock.recv(2000))
    return count


def test_a_socket_that_overflows_is_a_loss(site):
    a, b = start(site, 2)
    sender, roomy = PlainSender(a, GROUP), b.listen(GROUP)
    serve(sender, [roomy])
    slow, unrelated = small_listener(b), b.socket(socket.AF_INET, socket.SOCK_DGRAM)
    join(slow, 0, GROUP)
    unrelated.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
    unrelated.bind(("127.0.0.1", 5001))
    for _ in range(20):
        unrelated.sendto(bytes(1000), ("127.0.0.1", 5001))
    assert b.json("doctor")["ok"] and metrics.samples(b)["socket_drops_total"] == 0
    send(sender, *[SPARED] * 50)
    assert len(roomy.take(50)) == 50
    said, [found] = b.findings(status=1, severity="loss"), flows(b)
    dropped = 50 - drain(slow)
    assert f"{ME['program']}[{ME['pid']}] for {GROUP} overflows, and has dropped {dropped} packets;" in said
    assert sorted(end["dropped"] for end in found["listeners"]) == [0, dropped] and not found["lost"]
    assert re.search(rf" {dropped} +at its socket", b.bier("groups", "--interval", 0).out)
    assert "has overflowed" in b.findings(status=0, severity="warning")
    assert metrics.samples(b)["socket_drops_total"] == dropped
    slow.close()
    found = metrics.samples(b)
    assert found["socket_drops_total"] == dropped and "socket" not in b.findings(status=0)
    assert found[f'flow_socket_drops_total{{direction="received",group="{GROUP}",network=""}}'] == dropped


LISTEN = """import socket, sys, time
socket.sethostname(sys.argv[1])
s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
s.bind(("", 5000))
s.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.1.1.1") + bytes(4))
print(flush=True)
time.sleep(600)"""


def test_containers_are_named_with_their_programs(site):
    """By host name, or else by the name of the namespace. The network beyond the NIC is no container."""
    a, b = start(site, 2, "--local", "nic", access={1: {"access": ["br1"]}, 2: {"access": ["veth*"]}})
    a.ip("link add br1 up type bridge")
    source, idle = (site.host(name, "H1", name, bridge="br1") for name in ("source", "idle"))
    pod, macvlan = site.host("pod", "H2", "veth1"), site["macvlan"]
    b.ip("link add mv0 link eth0 type macvlan mode bridge", f"link set mv0 netns {macvlan.name}")
    macvlan.ip("link set mv0 up", "addr add 10.20.0.77/24 dev mv0")
    pod.ip("route add default dev eth0")
    process = pod.start("unshare", "--uts", sys.executable, "-c", LISTEN, "shop-0", stdout=subprocess.PIPE)
    process.stdout.readline()
    site["switch"].listen(GROUP, "br0")
    listener, sender = macvlan.listen(GROUP, "mv0"), source.sender(GROUP, "eth0")
    idle.socket(socket.AF_INET, socket.SOCK_DGRAM).bind(("", sender.getsockname()[1]))
    wait_for_delivery(sender, listener)
    assert flows(a)[0]["senders"] == [{**ME, "container": source.name, "interface": "br1", "dropped": 0}]
    ends = {(end["pid"], end["container"], end["interface"]) for end in flows(b)[0]["listeners"]}
    assert ends == {(process.pid, "shop-0", "veth1"), (ME["pid"], macvlan.name, "eth0")}
    assert f"[{process.pid}] in shop-0" in b.bier("groups", "--interval", 0).out
    sender.close()
    assert re.search(r" \(br1\) +web2\n", a.bier("groups", "--interval", 0).out)


def test_each_network_has_its_own_flows_programs_and_losses(site):
    """The tenants have the same addresses, and only red's packets are dropped."""
    tenants = {"access": [{"name": f"{name}*", "network": name} for name in ("red", "blue")]}
    a, b = start(site, 2, access={1: tenants, 2: tenants})
    senders, pods = {}, {}
    for name in ("red", "blue"):
        sender = senders[name] = PlainSender(add_pod(site, "H1", f"{name}1", 1), GROUP)
        pods[name] = add_pod(site, "H2", f"{name}2", 2)
        wait_until_served(a, f"{name}1", name)
        wait_until_served(b, f"{name}2", name)
        serve(sender, [PlainListener(pods[name], GROUP)])
    PlainListener(b, GROUP)
    settles(lambda: [found["receivers"][0]["lost"] for found in flows(a) if found["receivers"]], [0, 0])
    on_switch(site, f"{IS_DOOMED} drop")
    send(senders["red"], DOOMED, DOOMED)
    settles(lambda: {found["network"]: found["lost"] for found in flows(b)}, {"red": 2, "blue": 0})
    for found in flows(b):
        assert [end["container"] for end in found["listeners"]] == [pods[found["network"]].name]
    assert {sent["network"]: sent["senders"][0]["interface"] for sent in flows(a)} == {"red": "red1", "blue": "blue1"}
    settles(lambda: [(join["group"], join["network"]) for join in b.json("groups", GROUP)["waiting"]], [(GROUP, None)])
    assert f"{GROUP}:5000 in blue " in b.bier("groups", "--interval", 0).out
    assert f"2 packets for {GROUP} in red were lost" in b.findings()
    assert metrics.samples(b)[f'flow_lost_packets_total{{direction="received",group="{GROUP}",network="red"}}'] == 2
    PlainListener(pods["red"], "239.3.3.3", port=5001)
    wait_for(lambda: "reply from web2" in a.bier("ping", "239.3.3.3", "--count", 1, status=None).out)


def read_until(fd, pattern):
    text = ""
    while not re.search(pattern, text, re.S):
        assert select.select([fd], [], [], 30 * PATIENCE)[0], text
        text += os.read(fd, 65536).decode()
    return text


def test_many_groups_fit_the_window_and_the_bound_on_series(site):
    a, b = start(site, 2)
    b.sysctl("ipv4/igmp_max_memberships", 200)
    groups = [f"239.2.0.{n}" for n in range(1, 104)]
    listeners = [b.listen(group) for group in groups]
    senders = [a.sender(group) for group in groups]
    wait_for(lambda: len(a.json("show")["joins"]) == len(groups))

    def series(count):
        for sender, listener in zip(senders[:count], listeners):
            sender.send(b"x")
            assert listener.take(1, quiet=0)
        return {name: n for name, n in metrics.samples(b).items() if name.startswith('flow_packets_total{direction="r')}

    other = 'flow_packets_total{direction="received",group="other",network=""}'
    full, over = series(100), series(103)
    assert (len(full), full[other], len(over), over[other], sum(over.values())) == (101, 0, 101, 3, 203)
    text = metrics.scrape(b)
    metrics.promtool("check", "metrics", stdin=text)
    assert set(re.findall(r"\bbier_\w+", metrics.RULES.read_text())) <= set(re.findall(r"^bier_\w+", text, re.M))
    assert len(b.bier("groups", "--interval", 0).out.splitlines()) == 3 + len(groups)

    ours, theirs = pty.openpty()
    fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", 30, 100, 0, 0))
    before = termios.tcgetattr(theirs)
    with datagram_stream(senders[70], pause=0.005):
        top = b.start("setsid", "--ctty", BIER, "groups", "--watch", "--interval", 0.2, stdin=theirs, stdout=theirs)
        first_row = r"\x1b\[J([^\x1b]*\x1b\[\?7l[^\n]*\n[^\n]*\n[^\n]*\n  239.2.0.71:5000 [^\x1b]*)\x1b\[H"
        view = re.search(first_row, read_until(ours, first_row))[1]
        watched = b.bier("groups", groups[70], "--watch", "--count", 3, "--interval", 0.2, "--json").out
    assert 25 < view.count("\n") < 30 and "more; --all lists them" in view and "103 flows at " in view
    rates = [json.loads(line)["groups"][0] for line in watched.splitlines()]
    assert len(rates) == 3 and any(rate["packets_per_second"] for rate in rates)
    assert all(232 * (r["packets_per_second"] - 1) <= r["bits_per_second"] for r in rates)
    assert all(r["bits_per_second"] <= 272 * (r["packets_per_second"] + 1) for r in rates)
    os.write(ours, b"q")
    read_until(ours, r"\x1b\[\?7h")
    assert top.wait(30 * PATIENCE) == 0 and termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


def test_groups_without_a_router_or_a_group(site):
    assert "start it with `bier up FILE`" in site["H"].bier("groups").out
    assert site["H"].json("groups") == {"applied": False, "agent": False, "node": None, "waiting": [], "groups": []}
    assert "expected a multicast address" in bier("groups", "10.0.0.1", status=2).err
