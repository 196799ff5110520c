"""A report counts only for the host that it came from, and a payload's kind only where the file asks for it."""
import pytest

from releases.builds import released
from support import wire
from support.forgery import JOIN, LEAVE, bier_packet, report, send_as_root
from support.net import Agent
from support.rig import bier_in, star
from support.run import wait_for
from support.site import PlainListener, PlainSender, assert_served

GROUP, LAST_GROUP = "239.1.1.1", "239.9.9.9"


def joined(host, group):
    return sorted(join["bfr_id"] for join in host.json("show")["joins"] if join["group"] == group and "bfr_id" in join)


def test_a_host_cannot_report_for_another(site, datapath):
    addresses = ["10.20.0.1", "10.20.0.2", "10.20.0.3"]
    source, victim, liar = site.cluster([address + "/24" for address in addresses])
    _, victims_agent = site.start([source, victim], "--datapath", datapath)
    listener = PlainListener(victim, GROUP)
    assert_served(PlainSender(source, GROUP), [listener])
    # So that no later report of its own mends the harm.
    victims_agent.stop()

    for bfir_id in (2, 3):
        send_as_root(liar, addresses[2], source, addresses[0], bier_packet([1], bfir_id, report(2, LEAVE, GROUP)))
    wait_for(lambda: source.drops().get("join_refused") == 2)

    # By way of the victim, whose address then stands on the tunnel.
    send_as_root(liar, addresses[2], victim, addresses[1], bier_packet([1], 3, report(2, LEAVE, GROUP)))
    wait_for(lambda: source.drops().get("join_refused") == 3)
    send_as_root(liar, addresses[2], victim, addresses[1], bier_packet([1], 2, report(2, LEAVE, GROUP)))
    wait_for(lambda: victim.drops().get("ttl_expired") == 1)

    send_as_root(liar, addresses[2], source, addresses[0], bier_packet([1], 3, report(3, JOIN, LAST_GROUP)))
    wait_for(lambda: joined(source, LAST_GROUP) == [3])
    assert joined(source, GROUP) == [2] and source.drops()["join_refused"] == 3


def test_reports_count_between_hosts_that_share_an_id_and_from_the_last_release(site):
    *twins, older = site.cluster(["10.1.0.5/8", "10.2.0.5/8", "10.3.0.1/8"])
    site.start(twins)
    shorter = site.file.with_name("shorter.txt")
    shorter.write_text("10.1.0.5\n10.3.0.1\n")
    Agent(older, shorter, binary=released("98bf594").binary)
    assert_served(PlainSender(twins[0], GROUP), [PlainListener(twins[1], GROUP), PlainListener(older, GROUP)])
    assert not {"join_refused", "ttl_expired"} & set(twins[0].drops())


FRAME = wire.ether(wire.group_mac(GROUP), b"\2host0", wire.IPV4) + wire.PAYLOAD
LABELLED = bytes.fromhex("00064109") + wire.PAYLOAD
KINDS = {"mpls": (1, LABELLED), "mpls-upstream": (2, LABELLED), "ethernet": (3, FRAME)}


@pytest.mark.parametrize("kind", KINDS)
def test_a_payload_is_delivered_only_where_a_flow_of_its_kind_goes(rig, kind):
    net, topology = rig(2, access=1, ipv6=False), star([[1], [2]], own=9, access=["acc0"])
    frames = [bier_in([9], proto=proto, bfir=1, payload=payload) for proto, payload in KINDS.values()]
    flow = {"payload": kind, "ingress": "N0", **({} if kind == "ethernet" else {"label": 100})}
    net.apply({**topology, "flows": [{**flow, "receivers": ["N1"]}]})
    net.check(frames, [])
    assert net.router.drops() == {"unknown_proto": 3}

    net.apply({**topology, "flows": [{**flow, "receivers": ["N1", "R"]}]})
    net.tap.send("eth0", *frames)
    [(_, frame)] = net.tap.take(1)
    assert frame[12:14].hex() == {"mpls": "8847", "mpls-upstream": "8848", "ethernet": "0800"}[kind]
    assert net.router.drops() == {"unknown_proto": 5}
    if kind == "ethernet":
        net.check([bier_in([9], proto=3, payload=b"\2host1" + FRAME[6:])], [])
        assert net.router.drops() == {"unknown_proto": 5, "bad_payload": 1}
