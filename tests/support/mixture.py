"""A router with every kind of neighbour at once, and the copies that the oracle expects of it."""
from . import oracle, wire
from .rig import bier_in, bier_out, give_prefixes, node, outbound, peer_mac, router_mac, star
from .tunnels import tunnelled

OWN = 200


class Mixture:
    """Links on eth0 and eth1, LANs on eth2 and eth4, tunnels on eth3, and on eth5 a peer without XDP.

    Without `lans`, eth3 is the only shared port, as on a server, and XDP takes its short way.
    """

    def __init__(self, rig, mpls, v6, bsl=256, datapath="xdp", lans=True, **keys):
        self.net, self.mpls, self.bsl = rig(5, ipv6=True), mpls, bsl
        self.net.add("eth5", gro=False)
        lans = [[n, n + 64, n + 128] for n in range(20, 28)] + [[n] for n in range(30, 33)] if lans else []
        behind = [[1], [2, 66], [19], [0, *range(40, 52)], [29], [5, 70]] + lans
        self.topology = give_prefixes(star(behind, own=OWN, encap="mpls" if mpls else "ethernet", bsl=bsl), v6)
        self.topology.update(keys)
        node(self.topology, "N3")["bier"] = False
        self.hops = {n: ("eth3", f"B{n}") for n in behind[3][1:]}
        links = [link for link in self.topology["links"] if link["source"] == "R"]
        for i, (ids, link) in enumerate(zip(behind, links)):
            link["source_mac"] = router_mac(link["source_if"])
            if i > 5:
                link.update(source_if="eth2" if len(ids) > 1 else "eth4", target_mac=f"02:09:00:00:00:{i:02x}")
            if i != 3:
                self.hops.update({n: (link["source_if"], wire.mac(link["target_mac"])) for n in ids})
        self.bift = oracle.make_bift(self.hops, bsl, 0)
        gateway, route = ("fe80::9", "2001:db8::/64") if v6 else ("10.0.0.9", "192.0.2.0/24")
        self.net.router.ip(
            f"neigh add {gateway} lladdr {peer_mac('eth3')} dev eth3",
            f"route add {route} via {gateway} dev eth3 onlink",
        )
        self.net.apply(self.topology, datapath)

    def copies(self, ids, tos=0, **fields):
        out = []
        for (port, to), share in oracle.forward(wire.bits_of(set(ids) - {OWN}), self.bift):
            served = [n + 1 for n in range(self.bsl) if share >> n & 1]
            copy = bier_out(port, served, to=to if port != "eth3" else None, mpls=self.mpls, bsl=self.bsl, **fields)
            out.append(outbound(port, *tunnelled(self.topology, "R", to, copy[1], tos=tos)) if port == "eth3" else copy)
        return out

    def frame(self, ids, **fields):
        return bier_in(ids, mpls=self.mpls, bsl=self.bsl, **fields)
