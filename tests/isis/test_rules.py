"""What a router makes of each advertisement, and what it sends, with a neighbour that is played by hand."""
import contextlib
import itertools
import types

import pytest

from support import isis, wire
from support.isis import bier, link, lsp, mpls, prefix, shown, tlv, ubier
from support.net import Tap, member
from support.run import wait_for
from support.site import Site

HOST, SEQUENCES = "192.0.2.2", itertools.count(1)
SUBDOMAINS = [{"id": 0, "bsl": [256, 64]}, {"id": 1}]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        site = Site(stack, tmp_path_factory.mktemp("rules"))
        flows = [{"group": "239.1.1.1", "ingress": "r1", "receivers": "all"}]
        flows += [{"payload": "mpls", "label": 100, "ingress": HOST, "receivers": "r1"}]
        agent, speaker = isis.beside_speaker(site, {"subdomains": SUBDOMAINS, "flows": flows}, {"ubier": True})
        speaker.greet()
        yield types.SimpleNamespace(router=site["R"], far=site["S"], agent=agent, speaker=speaker)


def advertise(net, *parts, beyond=None, flags=3):
    """Replaces the neighbour's LSP, and that of system 3 behind it. Returns the neighbour as learnt, and the faults."""
    sequence = next(SEQUENCES)
    name = f"n{sequence}"
    net.speaker.send(
        lsp(3, link(2), *(beyond or ()), sequence=sequence),
        lsp(2, link(1), link(3), tlv(137, name.encode()), *parts, sequence=sequence, flags=flags),
    )
    wait_for(lambda: name in isis.bfr_ids(net.router))
    report = shown(net.router)
    return report["routers"][0], "\n".join(report["faults"])


def ids(router):
    return {entry["id"]: entry["bfr_id"] for entry in router["subdomains"]}


def check(net, parts, expected, fault):
    router, faults = advertise(net, *parts)
    assert ids(router) == expected and (fault in faults if fault else not faults)
    assert (member(net.router, 2) or {}).get("neighbor") == (router["id"] if 2 in expected.values() else None)
    assert not fault or fault in net.router.findings(severity="loss")
    return router


def labels_sent(net):
    tap = Tap(net.far, "eth0")
    with net.router.sender("239.1.1.1") as sender:
        sender.send(b"label")
    frames = [frame for _, frame in tap.take(quiet=0.2) if frame.endswith(b"label")]
    tap.sock.close()
    assert {frame[:6] for frame in frames} <= {net.speaker.mac}
    return sorted(int.from_bytes(frame[14:17], "big") >> 4 for frame in frames)


def test_a_copy_has_the_neighbours_label_for_its_set(net):
    unknown = tlv(99, b"skipped")
    advertise(net, prefix(HOST, unknown, bier(2, unknown, mpls(1000, 1))), beyond=[prefix("192.0.2.3", bier(300))])
    assert labels_sent(net) == [1000, 1001]


def test_a_set_that_the_neighbour_has_no_label_for_is_not_sent_to_it(net):
    before = net.router.drops().get("no_route", 0)
    _, faults = advertise(net, prefix(HOST, bier(2, mpls(1000, 0))), beyond=[prefix("192.0.2.3", bier(257))])
    assert labels_sent(net) == [1000] and "labels only for BFR-ids up to 256" in faults
    assert net.router.drops()["no_route"] > before


@pytest.mark.parametrize(
    "entry,fault",
    [
        (prefix(HOST, tlv(4, b"\x20"), bier(2)), ""),
        (prefix("192.0.2.2/31", bier(2)), "not on a unicast host prefix"),
        (prefix(HOST, tlv(4, b"\0"), bier(2)), "as no node's address"),
        (prefix(HOST, bier(2), tlv(4, b"\x60")), "marked as leaked"),
        (prefix(HOST, bier(2), down=True), "marked as leaked"),
        (prefix("2001:db8::2", bier(2)), "of the other family"),
        (prefix("192.0.2.1", bier(2)), "BFR-prefix 192.0.2.1 of another router"),
    ],
    ids=range(7),
)
def test_only_a_routers_own_host_prefix_counts(net, entry, fault):
    check(net, [entry], {} if fault else {0: 2}, fault)


def test_of_several_prefixes_the_routers_own_address_is_taken(net):
    others = prefix("192.0.2.77", bier(77)), prefix("2001:db8::2", bier(102))
    router = check(net, [*others, prefix(HOST, bier(2)), tlv(132, wire.address(HOST))], {0: 2}, "a second prefix")
    assert router["prefix"] == HOST


def test_a_sub_domain_in_another_topology_is_ignored_and_reported(net):
    usual = prefix(HOST, bier(2), bier(5, mpls(5000), subdomain=1))
    check(net, [usual, prefix(HOST, bier(2, mpls(7000)), topology=2)], {1: 5}, "a topology other than 0")
    check(net, [prefix(HOST, bier(2), topology=0)], {0: 2}, "")


def test_a_sub_domain_twice_is_ignored(net):
    check(net, [prefix(HOST, bier(2), bier(2, mpls(5000)))], {}, "a sub-domain twice")
    check(net, [prefix(HOST, bier(2))] * 2, {0: 2}, "")


@pytest.mark.parametrize("algorithm", ["bar", "ipa"])
def test_another_algorithm_makes_it_a_router_without_bier(net, algorithm):
    parts = bier(2, **{algorithm: 1}), bier(5, mpls(5000), subdomain=1)
    router, faults = advertise(net, prefix(HOST, *parts), beyond=[prefix("192.0.2.3", bier(3))])
    assert ids(router) == {1: 5} and "BAR or IPA" in faults and not (member(net.router, 2) or {}).get("neighbor")
    assert member(net.router, 3)["neighbor"] == "192.0.2.3" and member(net.router, 3)["tunnel"]


def test_a_bsl_twice_voids_the_sub_tlv(net):
    other = bier(5, mpls(5000), subdomain=1)
    check(net, [prefix(HOST, bier(2, mpls(), mpls(1000, code=1), mpls(2000)), other)], {1: 5}, "two label ranges")


@pytest.mark.parametrize("second,expected", [(1010, {0: 2, 1: 5}), (1009, {})])
def test_overlapping_ranges_void_all(net, second, expected):
    parts = bier(2, mpls(1000, 9)), bier(5, mpls(second), subdomain=1)
    check(net, [prefix(HOST, *parts)], expected, "" if expected else "ranges overlap")


@pytest.mark.parametrize(
    "encapsulation,fault",
    [
        (mpls(0xFFFFE, 1), ""),
        (mpls(0xFFFFE, 2), "passes 20 bits"),
        (mpls(16), ""),
        (mpls(15), "reserved 0 to 15"),
        (mpls(code=8), "BSL code"),
        (tlv(1, bytes(5)), "wrong length"),
        (mpls()[:-1], "do not add up"),
    ],
    ids=range(7),
)
def test_a_bad_label_range_is_ignored(net, encapsulation, fault):
    check(net, [prefix(HOST, bier(2, encapsulation))], {} if fault else {0: 2}, fault)


def test_two_routers_with_one_bfr_id_both_lose_it_in_isis(net):
    _, faults = advertise(net, prefix(HOST, bier(2)), beyond=[prefix("192.0.2.3", bier(2))])
    assert "duplicate BFR-id 2" in faults and labels_sent(net) == []
    wait_for(lambda: net.agent.log().count(faults) == 1)


def test_a_router_without_a_bfr_id_still_forwards(net):
    router, faults = advertise(net, prefix(HOST, bier(0, mpls(1000))), beyond=[prefix("192.0.2.3", bier(3))])
    assert ids(router) == {0: 0} and not faults and labels_sent(net) == [1000]


def test_nothing_passes_an_overloaded_router(net):
    advertise(net, prefix(HOST, bier(2)), beyond=[prefix("192.0.2.3", bier(2))], flags=7)
    assert [router["prefix"] for router in shown(net.router)["routers"]] == [HOST]
    assert labels_sent(net) == [0x30000] and set(isis.routes(net.router)) == {HOST}


@pytest.mark.parametrize(
    "parts,takes,fault",
    [
        ([mpls(), ubier((3, 900), reserved=255)], "also", ""),
        ([ubier((3, 900), (1, 901))], "only", ""),
        ([mpls(), ubier((3, 900), kind=251)], "no", ""),
        ([mpls(), ubier((3, 900), (3, 901))], "no", "two U-BIER labels for one BSL"),
        ([mpls(), ubier((3, 900)), ubier((3, 901))], "no", "two U-BIER labels for one BSL"),
        ([mpls(), ubier((3, 900), (1, 900))], "no", "or one for two"),
        ([mpls(), ubier((3, 15))], "no", "reserved 0 to 15"),
        ([mpls(), tlv(isis.UBIER, bytes(5))], "no", "wrong length"),
    ],
    ids=range(8),
)
def test_the_rules_for_ubier_labels(net, parts, takes, fault):
    assert check(net, [prefix(HOST, bier(2, *parts))], {0: 2}, fault)["ubier"] == takes
    assert takes != "only" or labels_sent(net) == [900]


NAMES = b"r1", b"\xff", b"0000.0000.0003", b"192.0.2.3", b"(no BIER)", b'\x1b[2J"\t'


@pytest.mark.parametrize("name", NAMES, ids=range(6))
def test_a_name_from_the_network_stays_text_and_takes_no_others_place(net, name):
    advertise(net, beyond=[tlv(137, name), prefix("192.0.2.33", bier(3))])
    assert member(net.router, 3)["neighbor"] == (name.decode() if name[0] == 0x1B else "192.0.2.33")
    assert "\x1b" not in net.router.bier("show").out + net.router.bier("status").out


def test_a_vpn_label_is_not_delivered_unless_a_flow_asks_for_it(net):
    advertise(net, prefix(HOST, bier(2)))
    wait_for(lambda: net.router.json("show")["flows"])
    before = net.router.json("stats")
    ether = wire.ether(bytes.fromhex(net.router.links()["eth0"]["address"].replace(":", "")), net.speaker.mac, 0x8847)
    labelled = (100 << 12 | 0x1FF).to_bytes(4, "big") + wire.PAYLOAD
    Tap(net.far).send("eth0", *(ether + wire.header(0x30000, 1, mpls=True, proto=n) + labelled for n in (2, 2, 1)))
    wait_for(lambda: net.router.counters()["delivered"] == before["counters"]["delivered"] + 1)
    assert net.router.drops()["unknown_proto"] == before["drops"]["unknown_proto"] + 2


def test_what_this_router_advertises(net):
    advertise(net)
    net.speaker.take()
    net.speaker.send(isis.snp(2, kind=isis.CSNP))
    first = bier(1, mpls(0x30000), mpls(0x10000, code=1), ubier((3, 0xB0000), (1, 0x90000)))
    second = bier(1, mpls(0x30100), ubier((3, 0xB0100)), subdomain=1)
    own = net.speaker.next_lsp(1, lambda one: prefix("192.0.2.1", tlv(4, b"\x20"), first, second) in one)
    assert link(2) in own and tlv(137, b"r1") in own
    assert own == lsp(1, own[27:], sequence=isis.sequence_of(own), lifetime=int.from_bytes(own[10:12], "big"))
