"""A host with one NIC, beside the kernel's VXLAN or a bare broadcast. All runs on one core."""
import contextlib
import ctypes
import ipaddress
import os
import socket
import statistics
import struct
import time

from support import wire
from support.bpf import BPF_TCX_EGRESS, LIBBPF, write_map
from support.kernel import has_tcx
from support.net import Listener
from support.relays import read_copy
from support.rig import inbound, peer_mac
from support.run import BIER

from . import report
from .forwarding import ROUNDS, SECONDS
from .station import HELPER, ROUTER_CPU, SENDER_CPU, Objects, Station

GROUP, SELF, REMOTE = "239.1.1.1", "10.20.0.1", "10.20.0.254"
SAMPLES = 2000
VETH_RING = 256  # this many copies of one packet can overflow it
TARGETS = {1: 0.95, 8: 1.25, 32: 1.35}
TIME_OFFSET = 1552  # in the sink's entry


def others(count):
    return [f"10.20.{n >> 8}.{n & 255}" for n in range(2, count + 2)]


def segments_for(copies):
    """The far end's ring must hold a bundle's copies, and what is left of the one before."""
    return min(48, VETH_RING // 2 // copies)


class Host(Station):
    """`sock` sends `frame`. That makes `copies` on eth0, and one for `listener` if there is one."""

    def __init__(self, stack):
        super().__init__(stack, 0)
        self.router.ip(
            f"addr add {SELF}/32 dev eth0",
            f"neigh add 169.254.0.1 lladdr {peer_mac('eth0')} dev eth0",
            "route add default via 169.254.0.1 dev eth0 onlink",
        )
        self.router.ip("route add 224.0.0.0/4 dev eth0 metric 9")  # or the kernel makes one for each datagram
        self.key, self.listener, self.copies, self.sum = self.indexes["eth0"], None, 0, None
        self.around, self.packets_per_send, self.exact = None, 1, False

    def bier(self, hosts, datapath="auto", receivers=(), fanout=0, groups=1, binary=BIER, **keys):
        flows = [
            {"group": str(ipaddress.ip_address(GROUP) + n), "ingress": SELF, "receivers": receivers}
            for n in range(groups if receivers else 0)
        ]
        topology = {"hosts": sorted({SELF, REMOTE, *hosts}), "fanout": fanout, "flows": flows}
        topology.update({"local": "nic", "native": False, **keys})
        self.router.run(binary, "apply", "-", "--node", SELF, "--datapath", datapath, stdin=topology)
        if keys.get("local") == "bier0":
            self.router.ip("route del 224.0.0.0/4 dev eth0", "route replace 224.0.0.0/4 dev bier0")
        if fanout:  # as if an agent had heard from all
            write_map(self.router, "eth0", "relays", struct.pack("Q8x", 2**63) + b"\1\0" * 4096)
        return self

    def vxlan(self, remotes):
        self.router.ip(
            f"link add vx0 up type vxlan id 1 dstport 4789 local {SELF} noudpcsum nolearning",
            "addr add 10.9.0.1/24 dev vx0",
            "route add 224.0.0.0/4 dev vx0",
        )
        lines = "".join(f"fdb append 00:00:00:00:00:00 dev vx0 dst {remote}\n" for remote in remotes)
        self.router.run("bridge", "-batch", "-", stdin=lines)
        return self

    def pair(self, name):
        self.router.ip(f"link add {name} up type veth peer name {name}-far", f"link set {name}-far up")
        self.router.run("ethtool", "-K", name, "tx", "off")
        return self.router.index(name)

    def bare(self, count, by_xdp):
        """As bier sends, but from a device of its own, with programs that only ask the kernel for the copies."""
        local, objects = self.pair("local"), Objects(self.router.stack)
        self.router.ip("addr add 10.9.0.1/24 dev local", "route add 224.0.0.0/4 dev local")
        order = (self.pair("service"), 0) if by_xdp else (self.router.index("eth0"), count)
        if by_xdp:
            self.broadcast_to(["eth0"] * count, "pass_copy").attach(self.router, "service-far", "broadcast")
        objects.put("member_rows", 0, struct.pack("QQ", *order))
        with self.router.entered():
            assert not LIBBPF.bpf_prog_attach(objects.program("only_clone"), local, BPF_TCX_EGRESS, 0)
        return self

    def sends(self, device, size, copies):
        self.sock, self.frame, self.copies = self.router.sender(GROUP, device), bytes(size), copies
        return self

    def in_turn_to(self, first, count):
        """The socket is no longer held to one address."""
        self.sock, self.around = self.router.socket(socket.AF_INET, socket.SOCK_DGRAM), (first, count)
        self.sock.connect((first, 5000))
        self.sum = None
        return self

    def in_bundles(self):
        self.sock.setsockopt(socket.SOL_UDP, 103, len(self.frame))  # UDP_SEGMENT
        self.packets_per_send = segments = segments_for(self.copies)
        self.frame, self.copies, self.sum = self.frame * segments, self.copies * segments, None
        return self

    def is_fed(self, frame, copies=0, listens_on=None):
        self.sock, self.frame, self.copies = self.sender(), frame, copies
        self.listener = listens_on and Listener(self.router, GROUP, listens_on, None, 5000)
        return self

    def take(self):
        value = self.sinks.get("arrivals", self.key)
        self.sinks.put("arrivals", self.key, b"")
        return (*struct.unpack_from("QQ", value), value[16:])

    def verified(self, receivers):
        """One packet's copies give the sum that every packet's must have."""
        self.take()
        self.sock.send(self.frame)
        count, self.sum, sample = self.take()
        assert count == self.copies and (not count or sample[0] & 1 or read_copy(sample).to in receivers)
        self.exact = True
        assert not self.listener or len(self.listener.take(1)) == 1
        return self

    def measure(self):
        """Packets per second."""
        self.take()
        sent, started = ctypes.c_long(), time.perf_counter()
        if self.listener:
            arguments = self.frame, len(self.frame), self.listener.sock.fileno(), ctypes.c_double(SECONDS)
            received = HELPER.pump(self.sock.fileno(), *arguments, ctypes.byref(sent))
        elif self.around:
            first, count = ctypes.c_uint(int(ipaddress.ip_address(self.around[0]))), self.around[1]
            arguments = self.frame, len(self.frame), first, count, ctypes.c_double(SECONDS)
            sent.value = HELPER.blast_around(self.sock.fileno(), *arguments)
        else:
            sent.value = self.blast(SECONDS, frames=[self.frame])
        elapsed = time.perf_counter() - started
        assert not self.listener or received + len(self.listener.take(quiet=0.01)) == sent.value
        count, total, _ = self.take()
        if not self.exact:  # VXLAN adds a report of its own now and then
            slack = 4 * self.copies + 4
            assert (-slack if self.copies >= VETH_RING else 0) <= count - sent.value * self.copies <= slack, count
        else:
            assert count == sent.value * self.copies, (count, sent.value)
            assert self.sum is None or total == self.sum * sent.value % 2**64
        return sent.value * self.packets_per_send / elapsed

    def latencies(self):
        self.sinks.put("arrivals", self.key, bytes(TIME_OFFSET) + b"\1")
        to = self.listener.sock.fileno() if self.listener else -1
        arguments = self.frame, len(self.frame), to, HELPER.map_fd(self.sinks.object, b"arrivals"), self.key
        times = [HELPER.one_way(self.sock.fileno(), *arguments) for _ in range(SAMPLES)]
        # On a busy core the kernel may put a packet off, and this does not wait for it.
        assert sum(value < 0 for value in times) < SAMPLES / 200
        if self.listener:
            self.listener.take(quiet=0.01)
        return [value / 1000 for value in times if value > 0]


def from_socket(stack, size, count, datapath="auto", fanout=0, **keys):
    receivers, copies = others(count), min(count, fanout or count) + keys.get("native", 0)
    ours = Host(stack).bier(receivers, datapath, receivers, fanout, **keys)
    ours.sends("bier0" if keys.get("local") else "eth0", size, copies).verified(receivers)
    if keys.get("native"):  # the plain packet's id changes
        ours.sum = None
    return ours, Host(stack).vxlan(receivers).sends("vx0", size, count)


def to_many_groups(stack, size, count, **keys):
    return [host.in_turn_to(GROUP, 1024) for host in from_socket(stack, size, count, groups=1024, **keys)]


def with_gso(stack, size, count, **keys):
    return [host.in_bundles() for host in from_socket(stack, size, count, **keys)]


def beside_unicast(stack, size, count, **keys):
    """What programs do without multicast. A packet counts when every receiver has been sent it."""
    unicast = Host(stack).sends("eth0", size, 1).in_turn_to(others(1)[0], count)
    unicast.packets_per_send = 1 / count
    return from_socket(stack, size, count, **keys)[0], unicast


def beside_bare(stack, size, count, datapath="auto"):
    bare = Host(stack).bare(count, datapath == "xdp").sends("local", size, count)
    return from_socket(stack, size, count, datapath)[0], bare


def tunnel_frame(size, ids):
    packet = wire.header(wire.default_id(), wire.bits_of(ids), mpls=True, bfir=254)
    packet += wire.udp("10.9.0.9", GROUP, bytes(size))
    return inbound(wire.IPV4, wire.udp(REMOTE, SELF, packet, (49152, 6635), summed=False))


def to_socket(stack, size, **keys):
    inner = wire.ether(wire.group_mac(GROUP), b"\2host0", wire.IPV4) + wire.udp("10.9.0.9", GROUP, bytes(size))
    packet = wire.udp(REMOTE, SELF, struct.pack("!II", 1 << 27, 1 << 8) + inner, (49152, 4789), summed=False)
    return (
        Host(stack).bier([], **keys).is_fed(tunnel_frame(size, [1]), 0, keys.get("local", "eth0")).verified([]),
        Host(stack).vxlan([]).is_fed(inbound(wire.IPV4, packet), 0, "vx0"),
    )


def relay(stack, size, count, datapath="xdp", local=False, egress=None, fanout=0):
    receivers, bare = others(count), Host(stack)
    frame = tunnel_frame(size, range(2 - local, count + 2))
    copies = min(count, fanout or count)
    bare.broadcast_to(["eth0"] * copies, egress).attach(bare.router, "eth0", "broadcast")
    ours = Host(stack).bier(receivers, datapath, fanout=fanout).is_fed(frame, copies, "eth0" if local else None)
    return ours.verified(receivers), bare.is_fed(frame, copies)


def row(label, target, make, *arguments, **keys):
    os.sched_setaffinity(0, {ROUTER_CPU})
    with contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, {ROUTER_CPU, SENDER_CPU})
        pair = make(stack, *arguments, **keys)
        rates = [[host.measure() for host in pair] for _ in range(ROUNDS + 1)][1:]
        delays = [statistics.quantiles(host.latencies(), n=100) for host in pair]
    ratios = [ours / theirs for ours, theirs in rates]
    return [
        label,
        *(f"{statistics.median(values) / 1000:.0f}" for values in zip(*rates)),
        report.figure(ratios),
        *(f"{cuts[49]:.1f}, {cuts[98]:.1f}" for cuts in delays),
        report.verdict(statistics.median(ratios), target),
    ]


def heading(other):
    return ["Case", "k packets/s", f"{other}: k packets/s", "Ratio", "µs: median, 99%", f"{other}: µs", "Target"]


def host(_):
    rows = []
    for size in (200, 1200):
        rows += [row(f"{size} B, socket to {n}", target, from_socket, size, n) for n, target in TARGETS.items()]
        rows += [
            row(f"{size} B, socket to 32, XDP", 2.7, from_socket, size, 32, "xdp"),
            row(f"{size} B, tunnel to socket", 1.35, to_socket, size),
        ]
    rows += [row(f"200 B, 1,024 groups, to {n}", target, to_many_groups, 200, n) for n, target in TARGETS.items()]
    rows += [row(f"GSO, {segments_for(n)} × 1200 B, to {n}", 0.95, with_gso, 1200, n) for n in TARGETS]
    report.table("A host with `native` false, against VXLAN", heading("VXLAN"), rows)


def defaults(_):
    rows = []
    for name, keys in (("`native`", {"native": True}), ("`bier0`", {"local": "bier0"})):
        rows += [row(f"{name}, socket to {n}", None, from_socket, 200, n, **keys) for n in TARGETS]
        rows.append(row(f"{name}, GSO to 1", None, with_gso, 1200, 1, **keys))
        rows.append(row(f"{name}, tunnel to socket", None, to_socket, 200, **keys))
    report.table("A host with the plain packet too, or with `bier0`, against VXLAN", heading("VXLAN"), rows)
    rows = [row(f"socket to {n}", None, beside_unicast, 200, n, fanout=16, native=True) for n in (1, 8, 32, 256)]
    report.table("A host with `bier up`'s settings, against a datagram for each receiver", heading("Unicast"), rows)


def relays(_):
    rows = []
    for size in (200, 1200):
        rows += [
            row(f"{size} B, 8 out", 0.8, relay, size, 8),
            row(f"{size} B, 32 out", 0.8, relay, size, 32),
            row(f"{size} B, 8 out and a socket", None, relay, size, 8, local=True),
            row(f"{size} B, 32 out and a socket", None, relay, size, 32, local=True),
            row(f"{size} B, 8 out, TC", None, relay, size, 8, "tc"),
        ]
    rows += [
        row(f"200 B, a block of 64 in 16 copies and a socket, {path}", None, relay, 200, 64, path, True, fanout=16)
        for path in ("tc", "xdp")
    ]
    report.table("A tunnel in and tunnels out, against a bare XDP broadcast", heading("Limit"), rows)


def kernels_share(_):
    senders = [(1, "auto"), (8, "auto"), (32, "auto"), (32, "xdp")] if has_tcx() else []
    rows = [row(f"socket to {n}{', XDP' * (path == 'xdp')}", None, beside_bare, 200, n, path) for n, path in senders]
    rows += [row(f"tunnel in, {n} out", None, relay, 200, n, egress="pass_copy") for n in (8, 32)]
    report.table("A host, against programs that only ask the kernel for the copies", heading("Bare"), rows)


def many_receivers(_):
    rows = [
        row(f"socket to {count}{', XDP' * (path == 'xdp')}", target, from_socket, 200, count, path, 16)
        for count, path, target in ((16, "auto", None), (64, "auto", None), (256, "auto", 15), (64, "xdp", None))
    ]
    rows.append(row("1,024 groups, to 256", 15, to_many_groups, 200, 256, fanout=16))
    report.table("A sender with relays, against VXLAN with a list of remotes", heading("VXLAN"), rows)
