"""The rows of docs/conformance.md that no other test shows. Some pin a departure that the page states."""
import socket

import pytest

from support import wire
from support.lab import flow, graph
from support.net import Agent
from support.rig import bier_in, bier_out, give_prefixes, node, peer_mac, star
from support.run import bier_json, tables, wait_for, write_json

BOTH_ENCAPSULATIONS = pytest.mark.parametrize("mpls", [False, True], ids=["ethernet", "mpls"])
BSLS = [64, 128, 256, 512, 1024, 2048, 4096]


def entropy_of(frame):
    return int.from_bytes(frame[19:22], "big") & 0xFFFFF


def test_sub_domain_0_is_the_default_but_a_file_may_leave_it_out():
    for keys, expected in (({}, 0), ({"subdomains": [{"id": 7}]}, 7)):
        assert bier_json("check", "-", stdin=graph("A-B", **keys))["ok"]
        assert [group["subdomain"] for group in tables(graph("A-B", **keys), "A")["groups"]] == [expected]


def test_every_bsl_can_be_imposed_and_delivered(lab):
    subdomains = [{"id": i, "bsl": bsl} for i, bsl in enumerate(BSLS)]
    flows = [flow("A", "B", f"239.1.1.{i + 1}", subdomain=i) for i in range(len(BSLS))]
    net = lab(graph("A-B", subdomains=subdomains, flows=flows))
    for entry in flows:
        net.assert_delivery("A", entry["group"], ["B"], sizes=(9,))
    assert [group["bsl"] for group in net["B"].json("stats")["groups"] if group["packets"]] == BSLS


def test_equal_entropies_take_the_same_one_of_parallel_links(rig, datapath):
    net, topology = rig(3), star([[1], [2, 3]])
    topology["links"].append({**topology["links"][1], "source_if": "eth2", "target_if": "eth1"})
    net.apply(topology, datapath)
    sets = [[2], [3], [2, 3]]
    net.tap.send("eth0", *(bier_in(ids, entropy=entropy) for ids in sets for entropy in range(16)))
    ways = {(entropy_of(frame), port) for port, frame in net.tap.take(48)}
    assert sorted(entropy for entropy, _ in ways) == list(range(16))
    assert {port for _, port in ways} == {"eth1", "eth2"}


def test_an_ethernet_bift_id_is_domain_wide_unless_the_file_numbers_a_router(rig, datapath):
    net, topology = rig(3), star([[1], [2], [3]])
    node(topology, "N2")["bift_ids"] = [{"base": 5000}]
    net.apply(topology, datapath)
    same = dict(bift_id=wire.default_id())
    net.check([bier_in([2, 3], **same)], [bier_out("eth1", [2], **same), bier_out("eth2", [3], bift_id=5000)])


@BOTH_ENCAPSULATIONS
def test_oam_rsv_and_dscp_pass_unchanged_and_do_not_move_the_path(rig, datapath, mpls):
    """B9 is as near by eth1 as by eth2."""
    net, topology = rig(3), star([[1], [0, 9], [0]], own=5, encap="mpls" if mpls else "ethernet")
    topology["links"].append({"source": "N2", "target": "B9"})
    net.apply(topology, datapath)
    listener, ports = net.router.listen("239.1.1.1"), set()

    def marked(frame, bit):
        """The header's third word starts with OAM (2 bits), Rsv (2) and DSCP (6)."""
        return frame[:22] + (int.from_bytes(frame[22:24], "big") | 0x8000 >> bit).to_bytes(2, "big") + frame[24:]

    for entropy in range(4):
        frame = bier_in([5, 9], mpls=mpls, entropy=entropy)
        net.tap.send("eth0", frame)
        [(port, copy)] = net.tap.take(1)
        net.check([marked(frame, bit) for bit in range(10)], [(port, marked(copy, bit)) for bit in range(10)])
        assert len(listener.take(11)) == 11
        ports.add(port)
    assert ports == {"eth1", "eth2"}


@BOTH_ENCAPSULATIONS
def test_an_ingress_sends_dscp_0_whatever_the_payloads_is(rig, mpls):
    net, topology = rig(1), star([[1]], own=9, encap="mpls" if mpls else "ethernet")
    net.apply({**topology, "flows": [flow("R", ["N0"])]})
    sock = net.router.sender("239.1.1.1")
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
    sock.send(b"urgent")
    [(port, frame)] = net.tap.take(1)
    payload = frame[58:]
    assert payload[1] == 46 << 2
    assert (port, frame) == bier_out("eth0", [1], ttl=64, mpls=mpls, entropy=entropy_of(frame), payload=payload)


def test_an_upstream_label_comes_out_with_its_bfir_id_but_not_its_sub_domain(rig):
    net, topology = rig(1, access=1), star([[1]], own=9, access=["acc0"])
    flows = [{"payload": "mpls-upstream", "label": 100, "ingress": "N0", "receivers": ["R"]}]
    net.apply({**topology, "subdomains": [{"id": 0}, {"id": 1}], "flows": flows})
    packet = bytes.fromhex("00064109") + wire.PAYLOAD

    def delivered(subdomain, bfir):
        bift_id = wire.default_id(subdomain=subdomain)
        net.tap.send("eth0", bier_in([9], bift_id=bift_id, proto=2, bfir=bfir, payload=packet))
        [(_, frame)] = net.tap.take(1)
        return frame

    assert delivered(0, 1) == delivered(1, 1) != delivered(0, 2)


def te_star(*adjacencies, **keys):
    listed = [{"node": "R", "bit": bit, **rest} for bit, rest in adjacencies]
    return give_prefixes(star([[1], [2], [3]], mode="te", encap="mpls", adjacencies=listed, **keys), v6=False)


def route_to(net, topology, name, port):
    net.router.ip(
        f"neigh replace 10.0.0.9 lladdr {peer_mac(port)} dev {port}",
        f"route replace {node(topology, name)['prefix']} via 10.0.0.9 dev {port} onlink",
    )


def test_bier_and_bier_te_read_the_same_bits_each_in_its_own_way(rig, datapath):
    net, topology = rig(3), te_star((2, {"to": "N2"}), (4, {"to": "N1"}))
    topology["subdomains"].append({"id": 1, "encap": "mpls"})
    net.apply(topology, datapath)
    plain = dict(mpls=True, bift_id=wire.default_id(subdomain=1))
    net.check([bier_in([2, 3], **plain)], [bier_out("eth1", [2], **plain), bier_out("eth2", [3], **plain)])
    # Bit 3 has no adjacency here, so it makes no copy and stays set for a later router.
    net.check([bier_in([2, 3], mpls=True)], [bier_out("eth2", [3], mpls=True)])
    assert not net.router.drops()


def test_a_dnc_bit_stays_only_in_its_own_copy(rig, datapath):
    net = rig(3)
    net.apply(te_star((1, {"to": "N1", "dnc": True}), (2, {"to": "N2"})), datapath)
    net.check([bier_in([1, 2, 9], mpls=True)], [bier_out("eth1", [1, 9], mpls=True), bier_out("eth2", [9], mpls=True)])


def test_a_repair_tunnels_a_connected_adjacency_and_keeps_its_dnc_bit(rig, tmp_path):
    net, topology = rig(3), te_star((1, {"to": "N1", "dnc": True}))
    route_to(net, topology, "N1", "eth2")
    Agent(net.router, write_json(tmp_path / "t.json", topology), "R")
    net.peers.ip("link set eth1 down")
    wait_for(lambda: "tunnel" in net.router.json("show")["groups"][0]["tables"][0][0])
    net.tap.send("eth0", bier_in([1, 9], mpls=True))
    inner = bier_out("eth2", [1, 9], mpls=True)[1][14:]
    assert [(port, frame[12:14]) for port, frame in net.tap.take(1) if frame.endswith(inner)] == [("eth2", b"\x08\0")]


@pytest.mark.parametrize("port", ["eth2", "eth3", "acc0"], ids=["core", "not in the file", "access"])
def test_a_routed_adjacency_follows_the_kernels_route_even_out_of_the_domain(rig, port):
    net, topology = rig(4, access=1), te_star((1, {"type": "routed", "to": "N1"}), own=9, access=["acc0"])
    route_to(net, topology, "N1", port)
    net.apply(topology)
    net.tap.send("eth0", bier_in([1, 9], mpls=True))
    [(left_by, frame)] = net.tap.take(1)
    assert left_by == port and frame.endswith(bier_out(port, [9], mpls=True)[1][14:])


def test_check_misses_a_duplicate_that_needs_two_ecmp_adjacencies_to_choose_differently():
    def topology(seed, members):
        listed = [
            {"node": "A", "bit": 1, "type": "ecmp", "members": [{"to": "B"}, {"to": "C"}]},
            {"node": "A", "bit": 2, "type": "ecmp", "seed": seed, "members": [{"to": name} for name in members]},
            *({"node": name, "bit": 3, "type": "local-decap"} for name in "BC"),
        ]
        flows = [flow("A", "BC", bits=[1, 2, 3])]
        return graph("A-B A-C", subdomains=[{"mode": "te", "adjacencies": listed}], flows=flows)

    # In both files, both adjacencies always pick the same neighbour.
    assert "not a tree" in bier_json("check", "-", stdin=topology(0, "BC"), status=1)["errors"][0]["message"]
    assert bier_json("check", "-", stdin=topology(1, "CB"))["ok"]
    path = bier_json("path", "-", "--from", "A", "--to", "B,C", stdin=topology(1, "CB"))
    assert [link["to"] for link in path["links"]] in (["B", "B"], ["C", "C"])


def test_a_link_to_a_router_without_bier_takes_plain_bier_too(rig, datapath):
    net, topology = rig(3), te_star((1, {"to": "N1"}))
    node(topology, "N0").update(bier=False, bfr_id=0)
    net.apply(topology, datapath)
    net.check([bier_in([1, 9], mpls=True)], [bier_out("eth1", [9], mpls=True)])
