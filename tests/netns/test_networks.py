"""Named networks: tenants with the same groups and addresses hear neither each other nor the hosts."""
import json
import socket
import struct

import pytest

from releases.builds import COMMITS, released
from support import wire
from support.lab import datagram_stream, graph, numbers
from support.net import Agent, Tap
from support.pods import add_pod, served, wait_until_served, write_cluster
from support.run import bier, wait_for
from support.site import PlainListener, PlainSender, arrivals, assert_served, wait_for_delivery

GROUP = "239.1.1.1"
OPEN = {"in": ["224.0.0.0/4", "ff00::/8"], "out": ["224.0.0.0/4", "ff00::/8"]}
TENANTS = [{"name": "red*", "network": "red"}, {"name": "blue*", "network": "blue", "boundary": OPEN}, "plain*"]
# These two have the same number on the wire.
TWINS = "team1169", "team5645"


def cluster(site, count, v6=False):
    hosts = site.cluster([f"fd20::{n}/64" if v6 else f"10.20.0.{n}/24" for n in range(1, count + 1)])
    for host in hosts if not v6 else ():
        host.ip("route add default dev eth0")
    return hosts


def assert_apart(networks, group, port, size=100):
    """Each of `networks` is a list of places. The first one of each sends."""
    senders = {name: PlainSender(places[0], group, port) for name, places in networks.items()}
    listeners = {name: [PlainListener(p, group, port=port) for p in places[1:]] for name, places in networks.items()}
    heard = []
    for name, sender in senders.items():
        for listener in listeners[name]:
            wait_for(lambda: sender.send(name.encode()) or heard.append(listener.take(quiet=0.01)) or heard[-1])
            assert set(heard[-1]) == {name.encode()}
    datagrams = {name: [(f"{name}{n}".encode() * size)[:size] for n in range(5)] for name in networks}
    for name, sender in senders.items():
        for datagram in datagrams[name]:
            sender.send(datagram)
    for name in networks:
        for listener in listeners[name]:
            got = []
            wait_for(lambda: got.extend(d for d in listener.take(quiet=0.01) if d != name.encode()) or len(got) >= 5)
            assert sorted(got) == datagrams[name]


@pytest.mark.parametrize("local,datapath,v6", [("nic", "tc", False), ("bier0", "xdp", False), ("bier0", "tc", True)])
def test_tenants_with_the_same_addresses_are_apart(site, local, datapath, v6):
    """With a fanout of 2, one of the three other hosts relays."""
    hosts = cluster(site, 4, v6)
    for n in range(1, 5) if datapath == "xdp" else ():
        site["switch"].run("ethtool", "-K", f"to{n}", "gro", "on")
    write_cluster(site, [TENANTS] * 4, fanout=2)
    site.start(hosts, "--local", local, "--datapath", datapath)
    networks = {
        name: [add_pod(site, f"H{host}", f"{name}{n}", n) for n, host in enumerate((1, 1, 2, 3, 4), 1)]
        for name in ("red", "blue", "plain")
    }
    networks["plain"] += hosts[:2]
    taps = [Tap(host, "bier0") for host in hosts if local == "bier0"]
    for port, group in enumerate((GROUP, "ff3e::1", "224.0.0.251"), 5000):
        assert_apart(networks, group, port, size=4000 if port < 5002 else 100)
    assert not [frame for tap in taps for _, frame in tap.take() if b"red" in frame or b"blue" in frame]
    assert served(hosts[3]) == {"red5": "red", "blue5": "blue", "plain5": None}
    assert [set(host.drops()) - {"no_flow"} for host in hosts] == [set()] * 4


def test_the_host_and_its_broadcasts_stay_out_of_a_network(site):
    hosts = cluster(site, 2)
    write_cluster(site, [TENANTS] * 2)
    site.start(hosts, "--local", "nic")
    near, far = add_pod(site, "H1", "red1", 1), add_pod(site, "H2", "red2", 2)
    hosts[0].ip("addr add 10.244.9.9/32 dev red1")
    listener, on_the_link = PlainListener(far, GROUP), hosts[1].listen(GROUP, "red2")
    everyone = [place.socket(socket.AF_INET, socket.SOCK_DGRAM) for place in (far, hosts[1])]
    for sock in everyone:
        sock.bind(("", 6000))
        sock.settimeout(20)
    sender = PlainSender(near, GROUP)
    wait_for_delivery(sender, listener)
    hosts[0].sender(GROUP, "red1").send(b"from the host")
    for place, text in ((near, b"from the tenant"), (hosts[0], b"from the host")):
        sock = place.socket(socket.AF_INET, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.sendto(text, ("255.255.255.255" if place is near else "10.20.0.255", 6000))
    assert everyone[1].recv(99) == b"from the host"
    sender.send(b"last")
    assert b"from the host" not in listener.take(1) and on_the_link.take() == []
    for sock in everyone:
        sock.setblocking(False)
        pytest.raises(BlockingIOError, sock.recv, 99)


@pytest.mark.parametrize("commit", COMMITS[1:])
def test_a_host_of_an_earlier_release_is_in_the_default_network(site, commit):
    hosts = cluster(site, 3)
    write_cluster(site, [TENANTS, TENANTS, ["plain*"]])
    site.start(hosts[:2])
    Agent(hosts[2], site.file, binary=released(commit).binary)
    networks = {
        "red": [add_pod(site, f"H{n}", f"red{n}", n) for n in (1, 2)],
        "plain": [add_pod(site, f"H{n}", f"plain{n}", n) for n in (1, 2, 3)] + [hosts[2]],
    }
    tap = Tap(hosts[2], "eth0")
    only_red = PlainListener(networks["red"][1], "239.7.7.7", port=7000)
    wait_for_delivery(PlainSender(networks["red"][0], "239.7.7.7", 7000), only_red)
    for port, group in enumerate((GROUP, "224.0.0.251"), 5000):
        assert_apart(networks, group, port)
    assert not [frame for _, frame in tap.take() if b"red0red0" in frame]
    joins = json.loads(hosts[2].run(released(commit).binary, "show", "--json").out)["joins"]
    assert {join["group"] for join in joins} == {GROUP}


def test_the_wire_has_geneve_under_the_header_and_routers_need_no_networks(site):
    """The link from B to C is short, so B has to cut what is inside."""
    topology = graph("A-B B-C", overlay="igmp", access_mode="bridged", mtu=1500)
    for node in topology["nodes"][::2]:
        node["access"] = TENANTS
    site.wire("A-B")
    site.wire("B-C", mtu=1400)
    site.run(topology)
    near, far = add_pod(site, "A", "red1", 1), add_pod(site, "C", "red2", 2)
    sender, listener = PlainSender(near, GROUP), PlainListener(far, GROUP)
    assert_served(sender, [listener], size=1400)
    tap = Tap(site["C"], "toB")
    site["C"].ip("link set toB xdp off")
    [frame] = wait_for(lambda: sender.send(b"text") or [f for _, f in tap.take() if f.endswith(b"text")][:1])
    assert frame[12:14] == struct.pack("!H", wire.BIER) and frame[23] & 0x3F == 9
    assert frame[58:62] == b"\0\0\x08\0" and frame[62:65] != bytes(3) and frame[65:67] == b"\0\x45"


def test_a_link_that_changes_its_network_takes_no_joins_along(site):
    hosts = cluster(site, 2)
    write_cluster(site, [TENANTS] * 2, igmp={"query_interval": 127})
    agents = site.start(hosts)
    senders = {name: PlainSender(add_pod(site, "H1", f"{name}1", 1), GROUP) for name in ("red", "blue", "plain")}
    moving, staying = (PlainListener(add_pod(site, "H2", name, 2), GROUP) for name in ("plain2", "red2"))
    wait_for_delivery(senders["red"], staying)
    with datagram_stream(senders["red"], pause=0.005) as stream:
        for name in ("blue", "plain", "blue"):
            hosts[1].run("ip", "link", "set", "plain2", "alias", f"bier-network:{name}" * (name != "plain"))
            wait_until_served(hosts[1], "plain2", name if name != "plain" else None)
            wait_for_delivery(senders[name], moving)
            assert arrivals(senders["plain" if name == "blue" else "blue"], moving, expected=0) == 0
        agents[1].kill()
        agents[1] = Agent(hosts[1], site.file)
    assert numbers(staying, stream.sent)[-stream.sent :] == list(range(stream.sent))
    site.file.write_text(site.file.read_text().replace('"network": "red"', '"network": "green"'))
    agents[1].reload()
    assert arrivals(senders["red"], staying, expected=0) == 0
    agents[0].reload()
    assert_served(senders["red"], [staying])
    assert {join.get("network") for join in hosts[0].json("show")["joins"]} == {"green", "blue"}


def test_names_with_one_number_are_apart_too(site):
    hosts = cluster(site, 3)
    write_cluster(site, [["pod*"]] * 3)
    site.start(hosts)
    pods = []
    for n, (host, name) in enumerate(((1, 0), (2, 1), (3, 0), (3, 1)), 1):
        pods.append(add_pod(site, f"H{host}", f"pod{n}", n))
        hosts[host - 1].ip(f"link set pod{n} alias bier-network:{TWINS[name]}")
        if n < 4:
            wait_until_served(hosts[host - 1], f"pod{n}", TWINS[name])
    wait_for(lambda: f'pod4 is not served in the network "{TWINS[1]}"' in hosts[2].findings())
    sender, listeners = PlainSender(pods[0], GROUP), [PlainListener(pod, GROUP) for pod in pods[1:]]
    assert_served(sender, [listeners[1]])
    assert [listeners[0].take(), listeners[2].take()] == [[], []]
    hosts[2].ip("link del pod3")
    assert_served(PlainSender(pods[1], GROUP), [listeners[2]])
    assert arrivals(sender, listeners[2], expected=0) == 0


@pytest.mark.parametrize(
    "networks,keys,words",
    [
        (["a" * 63, "A-b_c.9", 7], {}, None),
        (["a" * 64], {}, "1 to 63 letters"),
        (["two words"], {}, "1 to 63 letters"),
        ([""], {}, "1 to 63 letters"),
        ([None], {}, "1 to 63 letters"),
        (TWINS, {}, "have the same number"),
        (["red"], {"overlay": "static"}, '"overlay": "igmp"'),
    ],
)
def test_what_cannot_be_kept_apart_is_refused(networks, keys, words):
    access = [{"name": f"br{n}", "network": name} for n, name in enumerate(networks)]
    done = bier("check", "-", stdin={"hosts": [{"address": "10.0.0.1", "access": access}], **keys}, status=bool(words))
    assert not words or words in done.err + done.out
