"""A cluster with a relay tree, and the ways in which a part of it can fail."""
import contextlib
import signal
import struct
import time

from .lab import Stream
from .net import Tap
from .run import wait_for, write_json
from .site import PlainListener, PlainSender

GROUP = "239.1.1.1"
PROBE = b"which way?"


class Tree:
    """Host 0 sends, and all the others listen. Hosts go by their number."""

    def __init__(self, site, count=7, fanout=2, datapath="tc", **keys):
        self.site, self.switch = site, site["switch"]
        self.hosts = site.cluster([f"10.20.0.{n}/24" for n in range(1, count + 1)])
        self.addresses = site.file.read_text().split()
        for n in range(count) if datapath == "xdp" else ():
            self.switch.run("ethtool", "-K", f"to{n + 1}", "gro", "on")
        # All namespaces share the kernel's room for the neighbours that it resolves.
        macs = [host.links()["eth0"]["address"] for host in self.hosts]
        for host in self.hosts:
            host.ip(*(f"neigh replace {address} lladdr {mac} dev eth0" for address, mac in zip(self.addresses, macs)))
        site.file = write_json(site.file.with_name("tree.json"), {"hosts": self.addresses, "fanout": fanout, **keys})
        self.agents = site.start(self.hosts, "--datapath", datapath)
        self.source = PlainSender(self.hosts[0], GROUP)
        self.listeners = {n: PlainListener(self.hosts[n], GROUP) for n in range(1, count)}
        self.fanout = fanout

    def parents(self):
        """Who passes a packet to whom just now."""
        tap, parents = Tap(self.switch), {}
        self.source.send(PROBE)
        time.sleep(0.02)  # during a stream, the switch is never quiet
        for _, frame in tap.take(quiet=0):
            if frame.endswith(PROBE) and frame[33] <= len(self.hosts):
                parents[frame[33] - 1], self.port = frame[29] - 1, struct.unpack_from("!H", frame, 34)[0]
        tap.sock.close()
        return parents

    def wait_for_shape(self, seconds=60):
        """Until every host is in the tree. Then `relay` is one of ours, and `child` is its."""

        def whole():
            parents = self.parents()
            copies = [list(parents.values()).count(n) for n in range(len(self.hosts))]
            return len(parents) == len(self.listeners) and max(copies) <= self.fanout and parents

        parents = wait_for(whole, seconds)
        self.child = max(n for n in parents if parents.get(parents[n]) == 0)
        self.relay = parents[self.child]
        return parents

    def numbers(self, n):
        return [int(datagram[:8]) for datagram in self.listeners[n].take(quiet=0) if datagram != PROBE]

    @contextlib.contextmanager
    def dropping(self, *matches):
        rules = "".join(f"{match} drop; " for match in matches)
        chain = f"table bridge fault {{ chain forward {{ type filter hook forward priority -199; {rules}}}; }}"
        self.switch.run("nft", "-f", "-", stdin=chain)
        yield
        self.switch.run("nft", "delete table bridge fault")

    def cut_off(self, n):
        return self.dropping(f"iifname {self.port_of(n)}", f"oifname {self.port_of(n)}")

    def port_of(self, n):
        return f"to{n + 1}"


# Each fault yields the hosts that the sender cannot reach directly while it lasts.


def one_host_out_of_reach(tree):
    with tree.dropping(f"iifname {tree.port_of(tree.relay)} oifname {tree.port_of(tree.child)}"):
        yield set()


def only_the_sender_is_heard(tree):
    with tree.dropping("iifname != to1 oifname != to1"):
        yield set()


def large_packets_dropped(tree):
    with tree.dropping(f"iifname {tree.port_of(tree.relay)} ip length > 1300"):
        yield set()


def source_port_dropped(tree):
    with tree.dropping(f"oifname {tree.port_of(tree.relay)} udp sport {tree.port}"):
        yield {tree.relay}


def lossy_link(tree):
    with tree.dropping(f"oifname {tree.port_of(tree.relay)} numgen inc mod 10 0"):
        yield {tree.relay}


def slow_relay(tree):
    """It may send 3 Mbit/s, and has two copies of a steady() stream to make."""
    with tree.dropping(f"iifname {tree.port_of(tree.relay)} limit rate over 288/second"):
        yield set()


def half_go_dark(tree):
    others = [n for n in tree.listeners if n not in (tree.relay, tree.child)]
    dark = {tree.relay, *others[1::2]}
    ports = ", ".join(map(tree.port_of, dark))
    with tree.dropping(f"iifname {{ {ports} }}", f"oifname {{ {ports} }}"):
        yield dark


@contextlib.contextmanager
def stopped(agent):
    agent.process.send_signal(signal.SIGSTOP)
    yield
    agent.process.send_signal(signal.SIGCONT)


def relay_dies_in_a_stall(tree):
    with stopped(tree.agents[0]), tree.dropping(f"iifname {tree.port_of(tree.relay)}"):
        yield {tree.relay}


FAULTS = {
    fault.__name__: contextlib.contextmanager(fault)
    for fault in (
        one_host_out_of_reach,
        only_the_sender_is_heard,
        large_packets_dropped,
        source_port_dropped,
        lossy_link,
        slow_relay,
        half_go_dark,
        relay_dies_in_a_stall,
    )
}


def numbered(n, size=1300):
    return (b"%8d" % n).ljust(size)


def steady(source):
    """200 packets a second, which is 2 Mbit/s, even if the machine is busy."""
    began = time.monotonic()

    def send(n):
        time.sleep(max(0, began + n / 200 - time.monotonic()))
        source.send(numbered(n))

    return Stream(send, pause=0)
