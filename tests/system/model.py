"""The model: each socket that has joined gets each datagram once and unchanged, and nobody else gets it."""
import collections
import ipaddress
import itertools
import random
import socket
import struct
import threading
import time

from support import wire
from support.net import join
from support.relays import bfr_id, read_copy

from .draw import BROADCAST, MOST_COPIES, is_link_local, network_of, node_of, on_nic, places, running, subdomain_of

SOL_UDP, UDP_SEGMENT, IP_MULTICAST_ALL, IPV6_MULTICAST_ALL = 17, 103, 49, 29
FIRST_PORT = 5000
RUN = 4


class Violation(AssertionError):
    """The network did not keep to the model."""


def drain(read):
    try:
        while True:
            yield read()
    except BlockingIOError:
        return


def udp_socket(namespace, group):
    return namespace.socket(socket.AF_INET6 if ":" in group else socket.AF_INET, socket.SOCK_DGRAM)


def number_in(packet):
    """The number that starts the datagram in an IP packet, if it is one of the test's and the first fragment."""
    if packet[0] >> 4 == 4:
        protocol, offset, udp = packet[9], struct.unpack_from("!H", packet, 6)[0] & 0x1FFF, packet[20:]
    elif packet[6] == 44:
        protocol, offset, udp = packet[40], struct.unpack_from("!H", packet, 42)[0] >> 3, packet[48:]
    else:
        protocol, offset, udp = packet[6], 0, packet[40:]
    if protocol == 17 and not offset and len(udp) >= 12:
        port, length, number = struct.unpack_from("!2xHH2xI", udp)
        if FIRST_PORT <= port < FIRST_PORT + 256 and length >= 12:
            return number
    return None


class Sender:
    """In a cluster, it names no interface where a program need not."""

    def __init__(self, net, place, group, port, tos):
        self.place, self.group, self.tos = place, group, tos
        v6, routed = ":" in group, net.case["kind"] == "routers"
        if routed or group.startswith("ff02"):
            own = f"fd20::{int(place[1:]) + 1}" if v6 and routed and place == node_of(place) else None
            self.sock = net[place].sender(group, net.interface(place), source=own, port=port)
        else:
            self.sock = udp_socket(net[place], group)
            self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            self.sock.connect((group, port))
        level, option = (socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if v6 else (socket.IPPROTO_IP, socket.IP_TOS)
        self.sock.setsockopt(level, option, tos)
        self.source = self.sock.getsockname()[0].split("%")[0]

    def send(self, datagrams):
        """More than one go as a GSO bundle."""
        segment = [(SOL_UDP, UDP_SEGMENT, struct.pack("H", len(datagrams[0])))] * (len(datagrams) > 1)
        self.sock.sendmsg(datagrams, segment)


class Receiver:
    """Keeps what it is owed, and what it may get besides."""

    def __init__(self, name):
        self.name, self.owed, self.allowed, self.seen = name, collections.Counter(), collections.Counter(), set()

    def got(self, datagram):
        if not self.owed[datagram] and not self.allowed[datagram]:
            source, _, payload = datagram
            how = "twice" if datagram in self.seen else "though it was changed, or not for it"
            raise Violation(f"{self.name} got {len(payload)} bytes ({payload[:4].hex()}) from {source} {how}")
        (self.owed if self.owed[datagram] else self.allowed)[datagram] -= 1
        self.seen.add(datagram)

    def missing(self):
        self.owed = +self.owed
        return [(source, len(payload), payload[:4].hex()) for source, _, payload in self.owed.elements()]


class Listener(Receiver):
    def __init__(self, net, place, group, port, source):
        super().__init__(f"the socket at {place} for ({source or '*'}, {group})")
        self.place, self.group, self.source = place, group, source
        self.sock = udp_socket(net[place], group)
        self.sock.setblocking(False)
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if ":" in group:
            self.sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
            self.sock.setsockopt(socket.IPPROTO_IPV6, IPV6_MULTICAST_ALL, 0)
        else:
            self.sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            self.sock.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
        self.sock.bind(("", port))
        self.index = net[place].index(net.interface(place)) if net.case["kind"] == "routers" else 0
        if group != BROADCAST:
            join(self.sock, self.index, group, source)

    def join_silent_sources(self, net, count):
        for n in range(1, 1 + count) if self.source else ():
            net[self.place].sysctl("ipv4/igmp_max_msf", 64)
            join(self.sock, self.index, self.group, f"fd99::{n}" if ":" in self.group else f"198.18.0.{n}")

    def wants(self, sender):
        same_network = network_of(sender.place) == network_of(self.place)
        return same_network and sender.group == self.group and self.source in (None, sender.source)

    def read(self):
        for payload, [(_, _, tos)], _, (source, *_) in drain(lambda: self.sock.recvmsg(65536, 64)):
            self.got((source.split("%")[0], tos[0], payload))


class Absent(Receiver):
    """A listed host that does not run. A flow of the file names it, and its copies are seen on the wire."""

    def __init__(self, place, address, flows):
        super().__init__(f"the wire to {address}")
        self.place, self.address, self.flows = place, address, flows

    def wants(self, sender):
        return not network_of(sender.place) and any(flow["group"] == sender.group for flow in self.flows)


class Model:
    def __init__(self, net, patience):
        self.net, self.case, self.patience = net, net.case, patience
        self.lock, self.numbers = threading.RLock(), itertools.count(1)
        self.filler = random.Random(self.case["seed"]).randbytes(70000)
        self.ports = {s["group"]: FIRST_PORT + n for n, s in enumerate(self.case["senders"])}
        self.senders = [Sender(net, port=self.ports[s["group"]], **s) for s in self.case["senders"]]
        self.listeners, self.left, self.under_way = [], [], 0
        # These may still be on their way when a socket joins.
        self.latest = collections.deque(maxlen=100)
        # The pairs of a sender and a receiver between which nothing may be lost.
        self.sound = set()
        # For each datagram, the links that may see it; and those that only a listener who has left accounts for.
        self.reach, self.lingering, self.bundles = {}, set(), {}
        self.taps = [
            (place, self.tap(place, ethertype))
            for place in places(self.case)
            if not (on_nic(self.case, place) and self.case["fabric"] == "lan")
            for ethertype in (wire.IPV4, wire.IPV6)
        ]
        self.absent = {}
        if self.case["kind"] == "cluster" and "encap" not in subdomain_of(self.case):
            self.watch_the_wire()

    def tap(self, place, ethertype):
        """One for all protocols would change the way that bier takes."""
        sock = self.net[place].socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ethertype))
        sock.setblocking(False)
        return sock

    def watch_the_wire(self):
        for name, node in self.case["nodes"].items():
            flows = [flow for flow in self.case["flows"] if name in flow["receivers"]]
            if "runs" not in node:
                self.absent[node["address"]] = Absent(name, node["address"], flows)
        self.wire = self.tap("fabric", wire.IPV6 if ":" in node["address"] else wire.IPV4)

    def join(self, place, group, source=None, silent=0):
        """With a source, the socket may join some more that never send."""
        sources = [sender.source for sender in self.senders if (sender.place, sender.group) == (source, group)]
        with self.lock:
            self.listeners.append(Listener(self.net, place, group, self.ports[group], (sources or [None])[0]))
            self.listeners[-1].join_silent_sources(self.net, silent)
            for sender, payload in self.latest:
                if self.listeners[-1].wants(sender):
                    self.expect(sender, self.listeners[-1], payload)
        # Until it has the report, a bridge may flood the group to this port and then stop.
        if self.net.link(place) != place and not is_link_local(group):
            self.until(lambda: not self.net.is_snooped(place, group) and f"no report from {place} reached its bridge")

    def leave(self, listener):
        with self.lock:
            self.wait_for_all()
            self.listeners.remove(listener)
            self.left.append(listener)
            listener.sock.close()

    def receivers(self, sender):
        return [receiver for receiver in (*self.listeners, *self.absent.values()) if receiver.wants(sender)]

    def links_for(self, sender, listeners):
        """A node's own link gets whatever comes to the node in the default network."""
        network = network_of(sender.place)
        members = [place for place in places(self.case) if network_of(place) == network]
        if is_link_local(sender.group):
            return set(map(self.net.link, members))
        wanted = [listener.place for listener in listeners if listener.wants(sender)]
        if network:
            return {sender.place, *wanted}
        for flow in (flow for flow in self.case["flows"] if flow["group"] == sender.group):
            wanted += [place for place in members if node_of(place) in flow["receivers"]]
        return {self.net.link(sender.place), *map(self.net.link, wanted), *map(node_of, wanted)}

    def send(self, sender, *sizes):
        """One datagram, or one bundle. Returns the last datagram."""
        datagrams = []
        with self.lock:
            copies = self.copies_of(sender) * sum(1 + size // 1200 for size in sizes)
            if self.under_way + copies > MOST_COPIES:
                self.wait_for_all()
                self.under_way = 0
            self.under_way += copies
            receivers = self.receivers(sender)
            reach = self.links_for(sender, self.listeners), self.links_for(sender, self.left), sender
            for size in sizes:
                number = next(self.numbers)
                datagrams.append((struct.pack("!I", number) + self.filler[number % 4000 :][:size])[:size])
                self.reach[number] = reach
                self.latest.append((sender, datagrams[-1]))
                for receiver in receivers:
                    self.expect(sender, receiver, datagrams[-1])
            self.bundles[number + 1 - len(sizes)] = len(sizes), sizes[0]
        sender.send(datagrams)
        return datagrams[-1]

    def expect(self, sender, receiver, payload):
        ledger = receiver.owed if (sender, receiver) in self.sound else receiver.allowed
        if isinstance(receiver, Listener):
            ledger[sender.source, sender.tos, payload] += 1
        elif len(payload) >= 4:
            ledger["a sender", 0, payload[:4]] += 1

    def read(self):
        with self.lock:
            for listener in self.listeners:
                listener.read()
            for place, sock in self.taps:
                for frame, (interface, *_) in drain(lambda: sock.recvfrom(128)):
                    if interface == self.net.interface(place) and (number := number_in(frame[14:])):
                        self.seen_at(place, number)
            for frame in drain(lambda: self.wire.recv(16384)) if self.absent else ():
                self.seen_on_the_wire(frame)

    def seen_at(self, place, number):
        if number not in self.reach:
            raise Violation(f"{place} got a datagram that nobody sent")
        wanted, once_wanted, sender = self.reach[number]
        if self.net.link(place) in wanted or self.net.link(place) in self.links_for(sender, self.listeners):
            return
        if self.net.link(place) not in once_wanted | self.links_for(sender, self.left):
            raise Violation(f"({sender.source}, {sender.group}) reached {place}, where nobody has joined it")
        self.lingering.add(f"({sender.source}, {sender.group}) at {place}")

    def seen_on_the_wire(self, frame):
        v6 = frame[12:14] == b"\x86\xdd"
        host = self.absent.get(str(ipaddress.ip_address(frame[38:54] if v6 else frame[30:34])))
        if not host or frame[20 if v6 else 23] != 17 or wire.is_probe(frame):
            return
        try:
            copy = read_copy(frame)
        except AssertionError:
            raise Violation(f"{host.name} carries a wrong checksum or BSL: {frame[:128].hex()}") from None
        if copy.ids != [bfr_id(host.address)]:
            raise Violation(f"{host.name} carries the BFR-ids {copy.ids}")
        number = number_in(copy.payload) if copy.payload[0] >> 4 in (4, 6) else None
        if number and not is_link_local(self.reach[number][2].group):
            # A veth passes a GSO bundle on whole.
            count, segment = self.bundles.get(number, (1, 0))
            for n in range(number, number + (count if len(copy.payload) > segment + 48 else 1)):
                host.got(("a sender", 0, struct.pack("!I", n)))

    def until(self, attempt, pause=0.01):
        """`attempt` returns what is still wrong, if anything."""
        deadline = time.monotonic() + self.patience
        while wrong := attempt():
            if time.monotonic() > deadline:
                raise Violation(wrong)
            time.sleep(pause)
            pause = min(pause * 1.5, 0.2)

    def wait_for_all(self):
        def lost():
            self.read()
            with self.lock:
                everyone = *self.listeners, *self.absent.values()
                short = [(receiver.name, missing) for receiver in everyone if (missing := receiver.missing())]
            return short and f"{len(short)} lost something; {short[0][0]} lost {len(short[0][1])}: {short[0][1][:4]}"

        self.until(lost, pause=0.002)

    def doubt(self, affected):
        """The manual allows the pairs for which `affected` holds a loss, until they have settled again."""
        with self.lock:
            self.wait_for_all()
            self.sound -= {pair for pair in self.sound if affected(*pair)}

    def settle(self, cut_off=None):
        """Waits until every pair has carried a datagram. From then on, it must carry each."""
        waiting = {
            (sender, receiver): []
            for sender in self.senders
            for receiver in self.receivers(sender)
            if (sender, receiver) not in self.sound
            and (node_of(sender.place) == cut_off) == (node_of(receiver.place) == cut_off)
        }

        def unserved():
            for sender in {sender for sender, _ in waiting}:
                payload = self.send(sender, 4)
                for receiver in self.receivers(sender):
                    whose = (sender.source, sender.tos) if isinstance(receiver, Listener) else ("a sender", 0)
                    waiting.get((sender, receiver), []).append((*whose, payload))
            self.read()
            with self.lock:
                for pair in [pair for pair, sent in waiting.items() if pair[1].seen.intersection(sent)]:
                    self.sound.add(pair)
                    del waiting[pair]
            for sender, receiver in waiting:
                return f"{receiver.name} gets nothing from {sender.place}, nor do {len(waiting) - 1} other pairs work"

        self.until(unserved)

    def wait_for_a_run(self, reaches):
        """Until every pair of nodes for which `reaches` holds has carried several datagrams in a row.

        Until a tree has settled, a receiver that has had no loss yet may still get a relay that fails it.
        """

        def broken():
            sent = [(sender, self.send(sender, 1000)) for _ in range(RUN) for sender in self.senders]
            time.sleep(0.05)
            self.read()
            with self.lock:
                for sender, payload in sent:
                    for listener in (listener for listener in self.listeners if listener.wants(sender)):
                        got = (sender.source, sender.tos, payload) in listener.seen
                        if not got and reaches(node_of(sender.place), node_of(listener.place)):
                            return f"{listener.name} goes on losing what {sender.place} sends"

        self.until(broken, pause=0.05)

    def wait_for_leaves(self):
        """What nobody listens to any more must stop crossing the network."""

        def still_crossing():
            self.wait_for_all()
            self.lingering.clear()
            for sender in self.senders:
                self.send(sender, 4)
            time.sleep(0.02)
            self.wait_for_all()
            return self.lingering and f"these still arrive after a leave: {sorted(self.lingering)}"

        self.until(still_crossing, pause=0.1)

    def copies_of(self, sender):
        """At most, of one packet."""
        if is_link_local(sender.group):
            return len(self.case["nodes"])
        named = [name for flow in self.case["flows"] if flow["group"] == sender.group for name in flow["receivers"]]
        return len({*named, *running(self.case)})
