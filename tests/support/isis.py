"""IS-IS for tests: PDUs by hand, a neighbour that says what it is told, and FRR's isisd."""
import hashlib
import hmac
import json
import socket
import struct
import subprocess
import time

from . import wire
from .bgp import frr_command
from .net import Agent, connect, gather, send_frame
from .run import PATIENCE, run, wait_for, write_json

P2P_HELLO, LAN_HELLO, LSP, CSNP, PSNP = 17, 16, 20, 25, 27
HEADERS = {P2P_HELLO: 20, LAN_HELLO: 27, LSP: 27, CSNP: 33, PSNP: 17, 15: 27, 18: 27, 24: 33, 26: 17}
UP, INITIALIZING, DOWN = range(3)
UBIER = 250


def system(n):
    return n.to_bytes(6, "big")


def tlv(kind, value=b""):
    return bytes([kind, len(value)]) + value


def tlvs(data):
    while data:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


def body(pdu):
    return list(tlvs(pdu[pdu[1] :]))


def mpls(first=0x30000, max_si=255, code=3):
    return tlv(1, struct.pack("!I", max_si << 24 | code << 20 | first))


def ubier(*labels, kind=UBIER, reserved=0):
    """Each is a BSL code and a label."""
    return tlv(kind, b"".join(struct.pack("!I", reserved << 24 | code << 20 | label) for code, label in labels))


def bier(bfr_id, *parts, subdomain=0, bar=0, ipa=0):
    return tlv(32, struct.pack("!BBBH", bar, ipa, subdomain, bfr_id) + b"".join(parts or [mpls()]))


def prefix(text, *sub_tlvs, metric=0, down=False, topology=None):
    address, _, length = text.partition("/")
    v6, rest = ":" in address, b"".join(sub_tlvs)
    length = int(length or (128 if v6 else 32))
    control = [down << 7 | bool(rest) << 5, length] if v6 else [down << 7 | bool(rest) << 6 | length]
    entry = struct.pack("!I", metric) + bytes(control) + wire.address(address)[: (length + 7) // 8]
    entry += bytes([len(rest)]) + rest if rest else b""
    if topology is None:
        return tlv(236 if v6 else 135, entry)
    return tlv(237 if v6 else 235, struct.pack("!H", topology) + entry)


def link(to, metric=10, pseudonode=0):
    return tlv(22, system(to) + bytes([pseudonode]) + struct.pack("!I", metric << 8))


def pdu(kind, fields, parts, key=None):
    """`fields` has zeros for the length. `key` is an MD5 secret, or a key id and a SHA-256 secret."""
    blank = b"\x36" + bytes(16) if isinstance(key, bytes) else key and struct.pack("!BH", 3, key[0])
    blank = blank + bytes.fromhex("878fe1f3") * 8 if isinstance(key, tuple) else blank
    data = bytearray([0x83, HEADERS[kind], 1, 0, kind, 1, 0, 0]) + fields + b"".join(parts)
    data += tlv(10, blank) if key else b""
    struct.pack_into("!H", data, 17 if kind <= P2P_HELLO else 8, len(data))
    if isinstance(key, bytes):
        data[-16:] = hmac.digest(key, data, "md5")
    elif key:
        data[-32:] = hmac.digest(hashlib.sha256(key[1]).digest() if len(key[1]) > 32 else key[1], data, "sha256")
    return data


def lsp(n, *parts, sequence=1, lifetime=1200, fragment=0, pseudonode=0, flags=3, key=None, kind=LSP):
    data = pdu(kind, bytes(4) + system(n) + struct.pack("!BBIHB", pseudonode, fragment, sequence, 0, flags), parts, key)
    a = b = 0
    for byte in data[12:]:
        a = (a + byte) % 255
        b = (b + a) % 255
    after = len(data) - 25
    data[24:26] = (after * a - b) % 255 or 255, (b - (after + 1) * a) % 255 or 255
    data[10:12] = struct.pack("!H", lifetime)
    return bytes(data)


def hello(n, *parts, levels=2, hold=1000, area="490001", kind=P2P_HELLO, priority=0, lan_id=bytes(7), key=None):
    fields = bytes([levels]) + system(n) + struct.pack("!HHB", hold, 0, priority) + lan_id * (kind != P2P_HELLO)
    usual = tlv(1, bytes([len(area) // 2]) + bytes.fromhex(area)), tlv(129, b"\xcc\x8e"), tlv(132, bytes([10, 9, 0, n]))
    return bytes(pdu(kind, fields, usual + parts, key))


def three_way(state, *neighbor):
    """`neighbor` is a system's number and its circuit id."""
    return tlv(240, struct.pack("!BI", state, 7) + (struct.pack("!2xII", *neighbor) if neighbor else b""))


def snp(n, *lsps, kind=PSNP, key=None):
    fields = bytes(2) + system(n) + b"\0" + (bytes(8) + b"\xff" * 8) * (kind == CSNP)
    return bytes(pdu(kind, fields, [tlv(9, one[10:26]) for one in lsps], key))


def sequence_of(one):
    return int.from_bytes(one[20:24], "big")


class Speaker:
    """System 2, at the far end of one of the router's links."""

    def __init__(self, namespace, interface, number=2):
        self.namespace, self.interface, self.number = namespace, interface, number
        self.sock = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.sock.bind((interface, 4))
        self.sock.settimeout(20 * PATIENCE)
        self.mac = self.sock.getsockname()[4]

    def send(self, *pdus, mac=None):
        with self.namespace.entered():
            for one in pdus:
                head = bytes.fromhex("09002b000005") + (mac or self.mac) + struct.pack("!H", len(one) + 3)
                send_frame(self.sock, self.interface, head + b"\xfe\xfe\3" + one)

    def take(self, quiet=0):
        return gather(self.sock, lambda: self.sock.recv(65536)[17:], quiet=quiet)

    def next(self, kind, wanted=lambda one: True):
        deadline = time.monotonic() + 20 * PATIENCE
        while (one := self.sock.recv(65536)[17:])[4] != kind or not wanted(one):
            assert time.monotonic() < deadline, "it never came"
        return one

    def next_lsp(self, n, wanted=lambda one: True, fragment=0, pseudonode=0):
        return self.next(LSP, lambda one: one[12:20] == system(n) + bytes([pseudonode, fragment]) and wanted(one))

    def greet(self, **options):
        self.send(*(hello(self.number, three_way(state), **options) for state in (DOWN, INITIALIZING)))


def start(namespace, folder, n, core, top=None, node=None, **keys):
    """`bier run` as router n, with a file that names only itself. `keys` go into "isis"."""
    node = {"id": f"r{n}", "prefix": f"192.0.2.{n}", "bfr_id": n, "core": core, **(node or {})}
    text = {"isis": {"net": f"49.0001.0000.0000.{n:04x}.00", **keys}, "nodes": [node], **(top or {})}
    file = write_json(folder / f"{namespace.name}.json", text)
    namespace.ip(f"addr replace {node['prefix']} dev lo")
    namespace.sysctl("ipv4/ip_forward", 1)
    namespace.sysctl("ipv6/conf/all/forwarding", 1)
    namespace.stack.callback(namespace.bier, "detach", status=None)  # which removes what was learnt
    agent = Agent(namespace, file)
    agent.file = file
    return agent


def beside_speaker(site, top=None, node=None, **keys):
    """Router 1, and a speaker that has not said anything yet."""
    connect(site["R"], "eth0", site["S"], "eth0", gro=False)
    speaker = Speaker(site["S"], "eth0")
    agent = start(site["R"], site.file.parent, 1, ["eth0"], top, node, **keys)
    wait_for(lambda: shown(site["R"])["adjacencies"][0]["why"] == "no hello has arrived")
    return agent, speaker


def shown(namespace):
    return namespace.json("show")["isis"]


def bfr_ids(namespace):
    """By name, in the first sub-domain; None for a router without BIER."""
    return {r["id"]: r["subdomains"][0]["bfr_id"] if r["subdomains"] else None for r in shown(namespace)["routers"]}


def routes(namespace):
    """Ours, each with its interfaces."""
    listed = [json.loads(namespace.run("ip", v, "-j", "route", "show", "proto", "177").out) for v in ("-4", "-6")]
    ours = [route for route in sum(listed, []) if route.get("metric") == 2000]
    return {route["dst"]: {hop["dev"] for hop in route.get("nexthops", [route])} for route in ours}


def start_frr(namespace, folder, text):
    """Returns a function that runs one of isisd's commands."""
    folder.mkdir()
    namespace.sysctl("ipv4/ip_forward", 1)
    namespace.sysctl("ipv6/conf/all/forwarding", 1)
    for daemon in ("zebra", "isisd"):
        (folder / daemon).write_text("")
        with open(folder / f"{daemon}.log", "w") as log:
            command = frr_command(daemon, folder, "-f", folder / daemon)
            namespace.start(*command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        wait_for((folder / "run/frr" / f"{daemon}.vty").exists)

    def ask(*commands):
        words = [word for command in commands for word in ("-c", command)]
        return run("vtysh", "--vty_socket", folder / "run/frr", "-d", "isisd", *words).out

    ask("configure", *(line.strip() for line in text.strip().splitlines()))
    return ask


class Capture:
    """All IS-IS frames on an interface, both ways."""

    def __init__(self, namespace, interface):
        self.sock = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.sock.bind((interface, 3))

    def frames(self):
        return [one for one in gather(self.sock, lambda: self.sock.recv(65536), quiet=0) if one[14:16] == b"\xfe\xfe"]


def tshark(folder, frames, *options):
    records = b"".join(struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    (folder / "isis.pcap").write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + records)
    return run("tshark", "-n", "-r", folder / "isis.pcap", *options).out
