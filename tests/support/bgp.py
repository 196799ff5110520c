"""BGP speakers for tests: Debian's daemons as route reflectors, and one that says what it is told."""
import json
import pathlib
import shutil
import socket
import struct
import subprocess
import sys

from . import wire
from .net import Agent
from .run import PATIENCE, wait_for, write_json

ASN = 65000
OPEN, UPDATE, NOTIFICATION, KEEPALIVE = 1, 2, 3, 4


def tlv(kind, value):
    return struct.pack("!HH", kind, len(value)) + value


def labels(first=0x30000, max_si=255, code=3, kind=2, inner=b""):
    return tlv(kind, struct.pack("!I", max_si << 24 | code << 20 | first) + inner)


def bier_tlv(bfr_id, *parts, subdomain=0):
    return tlv(1, struct.pack("!BHx", subdomain, bfr_id) + b"".join(parts or [labels()]))


def attribute(flags, kind, value):
    return struct.pack("!BBH", flags | 0x10, kind, len(value)) + value


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def announcement(address, value, extra=b"", length=32):
    attributes = extra + bytes.fromhex("40010100 400200 40050400000064 400304") + wire.address(address)
    attributes += attribute(0xC0, 41, value) if value is not None else b""
    nlri = bytes([length]) + wire.address(address)[: (length + 7) // 8]
    return message(UPDATE, struct.pack("!HH", 0, len(attributes)) + attributes + nlri)


def withdrawal(address):
    return message(UPDATE, b"\0\5\x20" + wire.address(address) + b"\0\0")


END_OF_RIB = message(UPDATE, bytes(4))


class Speaker:
    """One end of an IPv4 session, by hand."""

    def __init__(self, namespace, listen=True):
        self.namespace = namespace
        if listen:
            self.listener = namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
            self.listener.bind(("", 179))
            self.listener.listen()
            self.listener.settimeout(10 * PATIENCE)

    def accept(self, **options):
        self.sock = self.namespace.stack.enter_context(self.listener.accept()[0])
        return self.greet(**options)

    def connect(self, address):
        self.sock = self.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
        self.sock.connect((address, 179))
        return self.greet()

    def greet(self, asn=ASN, hold=0, graceful=True):
        self.sock.settimeout(10 * PATIENCE)
        capabilities = bytes.fromhex("010400010001 4104") + struct.pack("!I", asn) + b"\x40\2\0\x3c" * graceful
        parameters = bytes([len(capabilities) + 2, 2, len(capabilities)]) + capabilities
        self.send(message(OPEN, struct.pack("!BHH4B", 4, asn, hold, 192, 0, 2, 99) + parameters), message(KEEPALIVE))
        return self.next(OPEN)

    def send(self, *messages):
        self.sock.sendall(b"".join(messages))

    def read(self, size):
        data = b""
        while len(data) < size:
            more = self.sock.recv(size - len(data))
            assert more, "the session has ended"
            data += more
        return data

    def next(self, wanted):
        """The body of the next message of that type, other than End-of-RIB."""
        while True:
            size, kind = struct.unpack("!16xHB", self.read(19))
            body = self.read(size - 19)
            if kind == wanted and body != bytes(4):
                return body


class Daemon:
    """A route reflector at `address` for the clients, with all its files in a folder of its own."""

    def __init__(self, namespace, folder, address, clients, password=None, family=None):
        self.namespace, self.address, self.clients, self.password = namespace, address, clients, password
        self.folder, self.family = folder / namespace.name, family or ("ipv6" if ":" in address else "ipv4")
        self.identifier = "192.0.2." + address.replace(":", ".").split(".")[-1]
        self.folder.mkdir(exist_ok=True)
        self.file = self.folder / "conf"
        self.file.write_text(self.configuration())
        self.start()

    def start(self):
        with open(self.folder / "log", "a") as log:
            self.process = self.namespace.start(*self.command(), stdout=log, stderr=subprocess.STDOUT, cwd=self.folder)
        wait_for(self.listens, 20)

    def listens(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self.namespace.run("ss", "-Hltn", "sport = 179").out

    def kill(self):
        self.process.kill()
        self.process.wait()


class Bird(Daemon):
    """`clients` is a prefix."""

    def configuration(self):
        password = f'password "{self.password}";' if self.password else ""
        return f"""router id {self.identifier};
            {self.family} table nothing;
            protocol bgp bier {{
                local as {ASN}; neighbor range {self.clients} as {ASN}; {password}
                rr client; graceful restart; {self.family} {{ import all; export all; igp table nothing; }};
            }}"""

    def command(self):
        return "bird", "-f", "-c", "conf", "-s", "ctl"


def frr_command(daemon, folder, *options):
    """FRR has some paths built in, so it gets a /run and a /var/tmp of its own. It runs as root, which must then be
    in the group frrvty."""
    (folder / "run/frr").mkdir(parents=True, exist_ok=True)
    (folder / "group").write_text("root:x:0:\nfrrvty:x:0:root\n")
    script = 'mount --bind run /run && mount --bind run /var/tmp && mount --bind group /etc/group && exec "$@"'
    program = [f"/usr/lib/frr/{daemon}", "-u", "root", "-g", "root", "-P", "0", "--log", "stdout"]
    return "unshare", "-m", "sh", "-c", script, "-", *program, *options


class Frr(Daemon):
    def configuration(self):
        return "\n".join(
            [f"router bgp {ASN}", f"bgp router-id {self.identifier}", "coalesce-time 0", "neighbor bier peer-group"]
            + ["neighbor bier remote-as internal", "neighbor bier passive"]
            + [f"neighbor bier password {self.password}"] * bool(self.password)
            + [f"neighbor {client} peer-group bier" for client in self.clients]
            + [f"address-family {self.family} unicast", "neighbor bier activate"]
            + ["neighbor bier route-reflector-client", ""]
        )

    def command(self):
        return frr_command("bgpd", self.folder, "--no_zebra", "-f", self.file)


class GoBgp(Daemon):
    def configuration(self):
        password = f'config.auth-password = "{self.password}"' if self.password else ""
        return f'[global.config]\nas = {ASN}\nrouter-id = "{self.identifier}"\n' + "".join(
            f"""[[neighbors]]
            config.neighbor-address = "{client}"
            config.peer-as = {ASN}
            {password}
            transport.config.passive-mode = true
            route-reflector.config.route-reflector-client = true
            graceful-restart.config.enabled = true
            [[neighbors.afi-safis]]
            config.afi-safi-name = "{self.family}-unicast"
            mp-graceful-restart.config.enabled = true
            """
            for client in self.clients
        )

    def command(self):
        return "gobgpd", "-t", "toml", "-f", "conf", "--pprof-disable", "--api-hosts", "unix://api"


class ExaBgp(Daemon):
    """It reflects nothing, but announces `routes` to its one client, and records what that sends."""

    def __init__(self, *where, routes):
        self.routes = routes
        super().__init__(*where)

    def configuration(self):
        record = self.folder / "record.py"
        record.write_text(f"import sys\nfor line in sys.stdin:\n open({str(self.folder / 'heard')!r}, 'a').write(line)")
        routes = "".join(
            f"route {address}/32 next-hop {address} attribute [ 0x29 0xc0 0x{value.hex()} ];\n"
            for address, value in self.routes.items()
        )
        return f"""process record {{ run {sys.executable} {record}; encoder json; }}
            neighbor {self.clients} {{
                router-id {self.identifier}; local-address {self.address}; local-as {ASN}; peer-as {ASN};
                passive true; listen 179;
                family {{ ipv4 unicast; }}
                api {{ processes [ record ]; receive {{ parsed; update; }} }}
                static {{ {routes} }}
            }}""".replace("; ", ";\n").replace("{ ", "{\n")

    def command(self):
        return "env", "exabgp_daemon_user=root", "exabgp_api_cli=false", shutil.which("exabgp"), self.file

    def heard(self):
        file = self.folder / "heard"
        lines = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
        return [update for line in lines if (update := line["neighbor"]["message"].get("update"))]


def start(namespace, folder: pathlib.Path, peers, top=None, options=(), **keys):
    """`bier run` with a file of its own. `keys` go into "bgp", and `top` beside it."""
    file = write_json(folder / f"{namespace.name}.json", {"bgp": {"asn": ASN, "peers": peers, **keys}, **(top or {})})
    namespace.stack.callback(namespace.bier, "detach", status=None)  # which removes what was learnt
    agent = Agent(namespace, file, None, *options)
    agent.file = file
    return agent


def shown(namespace):
    return namespace.json("show")["bgp"]


def learnt(namespace):
    return {router["prefix"]: router for router in shown(namespace)["routers"]}


def wait_to_know(namespace, prefixes, seconds=20):
    wait_for(lambda: set(learnt(namespace)) == set(prefixes), seconds)


def members(namespace):
    """By BFR-id, from the first table of each group."""
    groups = namespace.json("show")["groups"]
    return {bfr_id: member for group in groups for member in group["tables"][0] for bfr_id in member["bfr_ids"]}
