"""Network namespaces that a test makes, and sockets and programs inside them."""
import contextlib
import ctypes
import errno
import itertools
import json
import os
import select
import signal
import socket
import struct
import subprocess
import time

from . import wire
from .bpf import BPF_TCX_EGRESS, BPF_TCX_INGRESS, LIBBPF, tcx_programs
from .run import PATIENCE, binary_for, run, wait_for

LIBC = ctypes.CDLL(None, use_errno=True)
CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE = 33
NUMBERS = itertools.count()


def unique_name():
    return f"t{os.getpid()}_{next(NUMBERS)}"


class Namespace:
    def __init__(self, stack, name=None, ipv6=True):
        """With a name, one that a lab of this test has made."""
        self.stack, self.name = stack, name or unique_name()
        if name:
            return
        run("ip", "netns", "add", self.name)
        stack.callback(run, "ip", "netns", "del", self.name)
        stack.callback(self.unhook)
        for which in ("all", "default"):
            self.sysctl(f"ipv4/conf/{which}/rp_filter", 0)
            self.sysctl(f"ipv6/conf/{which}/accept_dad", 0)
            self.sysctl(f"ipv6/conf/{which}/disable_ipv6", int(not ipv6))
        self.ip("link set lo up")

    def unhook(self, only=None):
        """Deleting a namespace waits for each tcx hook under one lock, which stalls other tests' agents for seconds."""
        with contextlib.suppress(FileNotFoundError), self.entered():
            for (index, name), hook in itertools.product(socket.if_nameindex(), (BPF_TCX_INGRESS, BPF_TCX_EGRESS)):
                for _ in tcx_programs(self, index, hook) if only in (None, name) else ():
                    LIBBPF.bpf_prog_detach(index, hook)

    def is_hooked(self, interface):
        return bool(tcx_programs(self, self.index(interface), BPF_TCX_INGRESS))

    def interfaces(self):
        with self.entered():
            return socket.if_nameindex()

    @contextlib.contextmanager
    def entered(self):
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert LIBC.setns(there.fileno(), CLONE_NEWNET) == 0
            try:
                yield
            finally:
                assert LIBC.setns(home.fileno(), CLONE_NEWNET) == 0

    def run(self, *argv, **options):
        with self.entered():
            return run(*argv, **options)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", stdin="\n".join(commands) + "\n")

    def links(self):
        return {link["ifname"]: link for link in json.loads(self.run("ip", "-j", "link").stdout)}

    def sysctl(self, key, value):
        with self.entered(), open(f"/proc/sys/net/{key}", "w") as file:
            file.write(str(value))

    def index(self, name):
        with self.entered():
            return socket.if_nametoindex(name)

    def socket(self, *kind):
        with self.entered():
            sock = self.stack.enter_context(socket.socket(*kind))
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 29)
        return sock

    def start(self, *argv, **options):
        with self.entered():
            process = subprocess.Popen([str(word) for word in argv], **options)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def bier(self, *argv, **options):
        return self.run(binary_for(argv[0]), *argv, **options)

    def json(self, *argv, **options):
        return json.loads(self.bier(*argv, "--json", **options).stdout)

    def apply(self, topology, node="R", datapath="auto", **options):
        return self.bier("apply", "-", "--node", node, "--datapath", datapath, stdin=topology, **options)

    def counters(self):
        return self.json("stats")["counters"]

    def drops(self):
        return {name: count for name, count in self.json("stats")["drops"].items() if count}

    def findings(self, *file, status=None, severity=None):
        """What `bier doctor` says, as one text."""
        report = self.json("doctor", *file, status=status)
        return "\n".join(
            f"{entry['message']}; {entry['remedy']}"
            for entry in report["findings"]
            if severity in (None, entry["severity"])
        )

    def listen(self, group, interface="bier0", source=None, port=5000):
        return Listener(self, group, interface, source, port)

    def sender(self, group, interface="bier0", ttl=16, source=None, port=5000):
        index = self.index(interface)
        if ":" in group:
            sock = self.socket(socket.AF_INET6, socket.SOCK_DGRAM)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
        else:
            sock = self.socket(socket.AF_INET, socket.SOCK_DGRAM)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, struct.pack("8xi", index))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        if source:
            sock.bind((source, 0))
        sock.connect((group, port, 0, index) if ":" in group else (group, port))
        return sock


def gather(sock, read, count=0, quiet=0.05):
    """Waits for `count` items, then takes whatever more comes until it is quiet."""
    items, started = [], time.monotonic()
    while True:
        wait = started + 5 * PATIENCE - time.monotonic() if len(items) < count else quiet * PATIENCE
        if not select.select([sock], [], [], max(wait, 0))[0]:
            return items
        assert time.monotonic() < started + 60 * PATIENCE, "it never gets quiet; during a stream, use quiet=0"
        if (item := read()) is not None:
            items.append(item)


def sockaddr(text):
    family, padding = (socket.AF_INET6, 8) if ":" in text else (socket.AF_INET, 4)
    return (struct.pack("H", family).ljust(padding, b"\0") + wire.address(text)).ljust(128, b"\0")


def join(sock, index, group, source=None):
    """RFC 3678's requests, which are the same for both families."""
    level = socket.IPPROTO_IPV6 if ":" in group else socket.IPPROTO_IP
    request = struct.pack("I4x", index) + sockaddr(group) + (sockaddr(source) if source else b"")
    sock.setsockopt(level, 46 if source else 42, request)


class Listener:
    """An ordinary UDP socket that has joined a group."""

    def __init__(self, namespace, group, interface, source, port):
        self.sock = namespace.socket(socket.AF_INET6 if ":" in group else socket.AF_INET, socket.SOCK_DGRAM)
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        self.sock.bind((group, port))
        join(self.sock, namespace.index(interface), group, source)

    def take(self, count=0, quiet=0.05):
        return gather(self.sock, lambda: self.sock.recv(65536), count, quiet)

    def leave(self):
        self.sock.close()


def send_frame(sock, interface, frame):
    """A veth refuses a frame while its peer's ring is full; that is no loss, so try again."""
    for _ in range(5000):
        try:
            return sock.sendto(frame, (interface, int.from_bytes(frame[12:14], "big")))
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            time.sleep(0.001)
    raise AssertionError(f"{interface} takes no frames")


class Tap:
    """The frames that arrive in a namespace, less the kernel's own chatter."""

    def __init__(self, namespace, interface=None, chatter=False):
        self.namespace, self.chatter = namespace, chatter
        self.sock = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        if interface:
            self.sock.bind((interface, 3))

    def read(self):
        frame, (name, ethertype, kind, _, _) = self.sock.recvfrom(65536)
        noise = (
            ethertype in (0x806, wire.HELLO)
            or ethertype == wire.IPV4
            and frame[23:24] == b"\2"
            or ethertype == wire.IPV6
            and (frame[20:21] == b"\0" or frame[20:22] == b"\x3a\xff")
            or wire.is_probe(frame)
        )
        skip = kind == socket.PACKET_OUTGOING or name == "lo" or noise and not self.chatter
        return None if skip else (name, frame)

    def take(self, count=0, quiet=0.05):
        with self.namespace.entered():
            return gather(self.sock, self.read, count, quiet)

    def send(self, interface, *frames):
        with self.namespace.entered():
            for frame in frames:
                send_frame(self.sock, interface, frame)


def connect(a, a_name, b, b_name, mtu=1500, gro=True, macs=(None, None)):
    ends = [f"address {mac}" if mac else "" for mac in macs]
    a.ip(
        f"link add {a_name} mtu {mtu} {ends[0]} up type veth " f"peer name {b_name} mtu {mtu} {ends[1]} netns {b.name}"
    )
    b.ip(f"link set {b_name} up")
    for namespace, name in ((a, a_name), (b, b_name)) if gro else ():
        namespace.run("ethtool", "-K", name, "gro", "on")


class Agent:
    """`bier run`, once it has said that it is ready."""

    def __init__(self, namespace, file, node=None, *options, binary=None):
        self.namespace, name = namespace, unique_name()
        options = ("--node", node, *options) if node else options
        self.ready = namespace.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.ready.bind("\0" + name)
        self.ready.settimeout(0.2)
        self.log_file = file.parent / f"{name}.log"
        argv = binary or binary_for("run"), "run", file, *options
        with open(self.log_file, "w") as log:
            self.process = namespace.start(*argv, stderr=log, env={**os.environ, "NOTIFY_SOCKET": "@" + name})
        namespace.stack.callback(self.stop)
        self.wait_ready()

    def wait_ready(self):
        deadline = time.monotonic() + 60 * PATIENCE
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError):
                if self.ready.recv(64) == b"READY=1":
                    return
        raise AssertionError(self.log())

    def log(self):
        return self.log_file.read_text()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)
        self.wait_ready()

    def stop(self):
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            assert self.process.wait(60 * PATIENCE) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()


def member(namespace, bfr_id):
    """The live member that serves a BFR-id in the first table of its group, or None."""
    for group in namespace.json("show")["groups"]:
        for candidate in group["tables"][0]:
            if bfr_id in candidate["bfr_ids"]:
                return candidate
    return None


def wait_for_member(namespace, bfr_id, seconds=20, **expected):
    wait_for(lambda: expected.items() <= (member(namespace, bfr_id) or {}).items(), seconds)
