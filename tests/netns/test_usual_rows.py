"""XDP's short way makes the same copies as its general way, so these take the general way's tables from it."""
import pytest

from support.bpf import wipe_map
from support.rig import bier_in, bier_out, inbound, node, outbound, star
from support.tunnels import past_legacy, tunnelled


def wipe_general_tables(net):
    for name in ("stripes", "ibmt"):
        wipe_map(net.router, "eth0", name)


@pytest.mark.parametrize("mpls", [False, True], ids=["ethernet", "mpls"])
def test_transit_takes_the_short_way(rig, mpls):
    net = rig(3, ipv6=False)
    net.apply(star([[1], [2, 200], [3]], encap="mpls" if mpls else "ethernet"))
    wipe_general_tables(net)
    copies = [bier_out("eth1", [2, 200], mpls=mpls), bier_out("eth2", [3], mpls=mpls)]
    net.check([bier_in([2, 3, 200], mpls=mpls)], copies)


def test_a_relay_with_one_nic_takes_the_short_way(rig):
    net, topology = past_legacy(rig, True, False)
    node(topology, "R")["access"] = []
    net.apply(topology, "xdp")
    wipe_general_tables(net)
    frame = inbound(*tunnelled(topology, "B2", "R", bier_in([3, 4], mpls=True)), port="eth1")
    copies = [tunnelled(topology, "R", f"B{n}", bier_out("eth1", [n], mpls=True)[1]) for n in (3, 4)]
    net.check([frame], [outbound("eth1", *copy) for copy in copies], port="eth1")


@pytest.mark.parametrize("subdomains,short", [(2, True), (64, False)])
def test_tables_past_8_mib_take_the_general_way(rig, subdomains, short):
    """Each sub-domain has 256 sets, and each set's usual row takes about 600 bytes."""
    net, topology = rig(3, ipv6=False), star([[1], [2, *range(257, 65536, 256)], [3]])
    topology["subdomains"] = [{"id": n} for n in range(subdomains)]
    net.apply(topology)
    frame, copies = bier_in([2, 3]), [bier_out("eth1", [2]), bier_out("eth2", [3])]
    net.check([frame], copies)
    net.assert_path("xdp")
    wipe_general_tables(net)
    net.check([frame], copies if short else [])
