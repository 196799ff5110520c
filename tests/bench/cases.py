"""The stations that the benchmark compares. Each function sets one up."""
import random
import time

from support import wire
from support.lab import flow
from support.rig import bier_in, bier_out, give_prefixes, inbound, node, outbound, peer_mac, star
from support.bi6 import Layout

from .station import Station


def payload(size, header):
    return wire.udp("10.9.9.9", "239.1.1.1", bytes(size - 14 - header - 28))


def spread(copies, ports=16):
    """Evenly over the ports, so that the set is not one of those built in advance."""
    return [1 + i * ports // copies for i in range(copies)]


class Cases:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder

    def station(self, topology, datapath="auto", ports=16):
        station = Station(self.stack, ports)
        station.run_agent(self.folder, topology, datapath)
        return station

    def limit(self, copies, size=128, egress=None):
        station, names = Station(self.stack), [f"eth{n}" for n in spread(copies)]
        station.broadcast_to(names, egress).attach(station.router, "eth0", "broadcast")
        station.frames = [bier_in([1], payload=payload(size, 44))]
        station.expected = dict.fromkeys(names, station.frames[0])
        return station

    def bridge(self, copies):
        station, names = Station(self.stack), [f"eth{n}" for n in spread(copies)]
        station.router.ip(
            "link add br0 up type bridge mcast_snooping 0",
            *(f"link set {name} master br0" for name in ["eth0"] + names),
        )
        for family in ("iptables", "ip6tables", "arptables"):
            station.router.run("sysctl", "-qw", f"net.bridge.bridge-nf-call-{family}=0", status=None)
        station.frames = [b"\3flood" + bier_in([1], payload=payload(128, 44))[6:]]
        station.expected = dict.fromkeys(names, station.frames[0])
        return station

    def copy_then_filter(self, copies):
        station, data = Station(self.stack), payload(128, 44)
        masks = {f"eth{n}": (1 << (n - 1)).to_bytes(32, "big") for n in range(1, 17)}
        station.broadcast_to(list(masks), "filter", masks).attach(station.router, "eth0", "broadcast")
        station.frames = [bier_in(spread(copies), payload=data)]
        station.expected = {f"eth{n}": bier_in([n], payload=data) for n in spread(copies)}
        return station

    def bier(self, copies, size=128, encap="ethernet", bsl=256, datapath="auto", own=False, sets=1):
        """Each neighbour has BFERs all along the BitString. With `own`, the router receives too."""
        stride, last = bsl // 4, (sets - 1) * bsl
        behind = [[si * bsl + k * stride + n for si in range(sets) for k in range(4)] for n in range(1, 17)]
        station = self.station(star([[]] + behind, own=(last + 17) * own, encap=encap, bsl=bsl), datapath)
        fields = dict(mpls=encap == "mpls", bsl=bsl, payload=payload(size, 12 + bsl // 8))
        chosen = spread(copies) if copies else []
        station.frames = [bier_in([i for n in chosen for i in behind[n - 1][-4:]] + [last + 17] * own, **fields)]
        station.expected = dict(bier_out(f"eth{n}", behind[n - 1][-4:], **fields) for n in chosen)
        return station

    def random_sets(self, ports, datapath, share=0.5):
        station = self.station(star([[]] + [[n] for n in range(1, ports + 1)]), datapath, ports)
        rng, data = random.Random(1), payload(128, 44)
        sets = [[n for n in range(1, ports + 1) if rng.random() < share] or [1] for _ in range(65536)]
        station.frames, station.copies = [bier_in(ids, payload=data) for ids in sets], [len(ids) for ids in sets]
        station.expected = dict(bier_out(f"eth{n}", [n], payload=data) for n in range(1, ports + 1))
        return station

    def bi6(self, srh):
        layout = Layout(bsl=256) if srh else Layout()
        station = self.station(layout.topology([[]] + [[n] for n in range(1, 17)]))
        data = payload(160, 96 if srh else 40)
        station.frames = [inbound(wire.IPV6, layout.packet(wire.bits_of(spread(8)), payload=data))]
        station.expected = dict(
            outbound(f"eth{n}", wire.IPV6, layout.packet(1 << (n - 1), ttl=63, payload=data)) for n in spread(8)
        )
        return station

    def ubier(self):
        topology = star([[]] + [[256 * n] for n in range(1, 17)])
        for entry in topology["nodes"]:
            entry["ubier"] = True
        station, slots = self.station(topology), [256 * n for n in spread(8)]

        def packet(ids, ttl):
            return wire.header(wire.default_id(ubier=True), ids, ttl=ttl) + payload(160, 44)

        station.frames = [inbound(wire.BIER, packet(slots, 64))]
        station.expected = dict(
            outbound(f"eth{n}", wire.BIER, packet([i * (i == 256 * n) for i in slots], 63)) for n in spread(8)
        )
        return station

    def te(self):
        listed = [{"node": "R", "bit": n, "to": f"N{n}"} for n in range(1, 17)]
        station, data = self.station(star([[]] * 17, mode="te", adjacencies=listed)), payload(160, 44)
        station.frames = [bier_in(spread(8) + [200], payload=data)]
        station.expected = dict(bier_out(f"eth{n}", [200], payload=data) for n in spread(8))
        return station

    def tunnel(self):
        topology = give_prefixes(star([[]] + [[0, n] for n in range(1, 17)], encap="mpls"), v6=False)
        station, data = Station(self.stack), payload(160, 44)
        for n in range(1, 17):
            node(topology, f"N{n}")["bier"] = False
            station.router.ip(
                f"neigh add 10.0.0.9 lladdr {peer_mac(f'eth{n}')} dev eth{n}",
                f"route add {node(topology, f'B{n}')['prefix']} via 10.0.0.9 dev eth{n} onlink",
            )
        station.run_agent(self.folder, topology)
        station.frames = [bier_in(spread(8), mpls=True, payload=data)]
        for n in spread(8):
            packet = wire.udp(
                "192.0.2.1",
                node(topology, f"B{n}")["prefix"],
                bier_out("eth1", [n], mpls=True, payload=data)[1][14:],
                (0xC000, 6635),
                False,
                ttl=255,
            )
            station.expected.update([outbound(f"eth{n}", wire.IPV4, packet)])
        return station

    def ingress(self, copies, flows=1):
        """From an access interface."""
        topology = star([[]] + [[n] for n in range(1, 17)], own=17, access=["eth0"])
        topology["links"].pop(0)
        topology["flows"] = [
            flow("R", [f"N{n}" for n in spread(copies)], f"239.1.{(i + 257) >> 8}.{(i + 257) & 255}")
            for i in range(flows)
        ]
        station = self.station(topology)
        packets = [wire.udp("10.9.9.9", "239.1.1.1", bytes(86), ttl=ttl) for ttl in (64, 63)]
        station.frames = [wire.ether(wire.group_mac("239.1.1.1"), b"\2host0", wire.IPV4) + packets[0]]
        station.sender().send(station.frames[0])
        time.sleep(0.05)
        entropy = int.from_bytes(station.sinks.get("arrivals", station.indexes["eth1"])[35:38], "big") & 0xFFFFF
        station.expected = dict(
            bier_out(f"eth{n}", [n], ttl=64, bfir=17, entropy=entropy, payload=packets[1]) for n in spread(copies)
        )
        station.checked_copies()
        return station
