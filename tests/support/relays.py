"""One real host that plays each host of a large cluster in turn, and what a relay tree must be."""
import collections
import ipaddress
import struct

from . import wire
from .bpf import write_map
from .rig import inbound, peer_mac

Copy = collections.namedtuple("Copy", "to ids ttl entropy payload packet")


def bfr_id(address):
    return int(ipaddress.ip_address(address)) & 0xFFFF


def read_copy(frame):
    """MPLS in UDP, with the default labels."""
    v6 = frame[12:14] == b"\x86\xdd"
    to, packet = (frame[38:54], frame[14:]) if v6 else (frame[30:34], frame[14:])
    bier = packet[48 if v6 else 28 :]
    summed = packet[8:40] + struct.pack("!HH", 17, len(packet) - 40) + packet[40:] if v6 else packet[:20]
    assert wire.checksum(summed) == b"\0\0"
    word0, word1 = struct.unpack_from("!II", bier)
    label, bsl = word0 >> 12, 32 << (word1 >> 20 & 15)
    field = bier[12 : 12 + bsl // 8]
    assert label >> 16 & 7 == wire.bsl_code(bsl)
    if label >> 19:
        ids = [n for n in struct.unpack(f"!{bsl // 16}H", field) if n]
    else:
        bits = int.from_bytes(field, "big")
        ids = [(label & 255) * bsl + n + 1 for n in range(bsl) if bits >> n & 1]
    return Copy(str(ipaddress.ip_address(to)), ids, word0 & 255, word1 & 0xFFFFF, bier[12 + bsl // 8 :], packet)


class Actor:
    """All other hosts are behind a gateway, which the test plays."""

    def __init__(self, net, datapath="auto"):
        self.net, self.router, self.datapath = net, net.router, datapath
        for gateway in ("169.254.0.1", "fe80::1"):
            self.router.ip(
                f"neigh add {gateway} lladdr {peer_mac('eth0')} dev eth0",
                f"route add {'::/0' if ':' in gateway else '0.0.0.0/0'} via {gateway} dev eth0 onlink",
            )
        self.router.ip("addr add 169.254.0.2/32 dev eth0")
        self.address = None

    def become(self, address, topology, answering):
        """`answering` are the hosts that an agent would have found fit to relay."""
        self.router.ip(f"addr replace {address} dev eth0" + " nodad" * (":" in address))
        if self.address not in (None, address):
            self.router.ip(f"addr del {self.address}/{128 if ':' in address else 32} dev eth0")
        self.address = address
        self.router.apply(topology, address, self.datapath)
        self.hear_from(answering)

    def hear_from(self, answering):
        states = bytearray(2 << 16)
        for host in answering:
            states[2 * bfr_id(host)] = 1
        write_map(self.router, "eth0", "relays", struct.pack("Q8x", 2**63) + bytes(states))
        self.net.tap.take(quiet=0)

    def copies(self, ids):
        """Waits until the copies name as many hosts as they should."""
        got = []
        while sum(len(copy.ids) for copy in got) < len(ids) and (frames := self.net.tap.take(1, quiet=0)):
            got += [read_copy(frame) for _, frame in frames]
        return got + [read_copy(frame) for _, frame in self.net.tap.take(quiet=0.003)]

    def send(self, receivers, entropy=0):
        self.router.bier("send", "--to", ",".join(receivers), "--entropy", entropy, "hello")
        return self.copies(set(receivers) - {self.address})

    def relay(self, copy, expected):
        self.net.tap.send("eth0", inbound(wire.IPV6 if ":" in copy.to else wire.IPV4, copy.packet))
        return self.copies(expected)


def assert_shared_out(copies, ids, answering):
    """Disjoint shares, each sent to one of its own hosts: so by induction no loop and no duplicate."""
    assert sorted(n for copy in copies for n in copy.ids) == sorted(ids)
    trusted = set(map(bfr_id, answering))
    for copy in copies:
        assert bfr_id(copy.to) in copy.ids
        assert len(copy.ids) == 1 or trusted >= set(copy.ids)
