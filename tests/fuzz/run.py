"""Seeds each fuzzer and runs it. The arguments go to libFuzzer; findings stay in build/corpus."""
import pathlib
import re
import struct
import subprocess
import sys

ROOT = pathlib.Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from support import isis, wire  # noqa: E402

HEADER = wire.header(wire.default_id(), 5, mpls=True) + wire.PAYLOAD
BITS = struct.pack("!HHBBH", 1, 36, 0, 0, 0x3000) + bytes(31) + b"\1"
EXAMPLES = [*(ROOT / "examples").glob("*.json"), *(ROOT / "examples").glob("*.txt")]
TOPOLOGIES = [
    b"Hosts:\r\n127.0.0.1 localhost\r\n10.0.0.1/24,a,zone = b\r\n10.1.0.1\tb bfr_id=9 access=x,veth*\r\n10.0.0.1 c",
    b'name;"IP address";zone;access\na;fd00::1;z;"x, y"\n;fd00::102;;\n',
    "10.0.0.1, 10.0.0.2 # two\n".encode("utf-16"),
    b'{"hosts": ["fd00::1", {"address": "fd00::302", "name": ["a", "b"], "zone": 1}], "subdomains": {"bsl": [64, 256]},'
    b'"flows": [{"group": "ff3e::/32", "ingress": "all", "receivers": "all"},'
    b'{"group": "ff3e::/32", "ingress": ["a", "fd00::1"], "receivers": ["a"]}]}',
    b"---\nx: &x {bfr_id: 1, access: ['eth*']}\nsubdomains: {ecmp: off}\nnodes:\n- {<<: [*x], id: !!str no}\n"
    b"- id: &b B\n  bfr_id: 2\nlinks:\n- source: no\n  target: *b\n  source_if: eth0\n...\n",
    b"name: x\ntopology:\n  nodes:\n    a:\n    b: {kind: bridge}\n  links:\n  - endpoints: [a:eth1, b:e1/1]\n"
    b"  - endpoints: [{node: a, interface: e2}, host:x]\n  - endpoint: {node: a}\n",
    b'```\nCreator "x"\ngraph [ node [ id 0 ] ]\n```',
    b"<graphml/>",
    b"; x\n[a]\nw[01:02]:22 ansible_host=10.0.0.1 x='a b' access=p,q\n10.1.0.[1:5:2]\n[b]\nw01\nlocalhost\n"
    b"[c:children]\na\nb\n[c:vars]\nzone='z'\n[all:vars]\naccess=e*\n",
    b"all:\n  vars: {zone: a}\n  children:\n    w:\n      hosts:\n"
    b"        a: {ansible_host: 10.0.0.1}\n        10.0.0.2:\n",
    b'{"_meta": {"hostvars": {"a": {"ip": "fd00::1"}}}, "all": {"children": ["w"]}, "w": {"hosts": ["a", "fd01::1"]}}',
    b"NAME  ROLES  INTERNAL-IP  OS IMAGE  ZONE\na     x,y    10.0.0.1     A b       z\nb x 10.0.0.2 c\n",
    b"10.0.0.1 slots=4\n10.0.0.2:4 10.0.0.3:1\n",
    b'[["10.0.0.1", null], [{"Name": "a", "PrivateIpAddress": "10.1.0.0"}]]',
    b'{"a": {"sensitive": false, "value": {"b": "10.0.0.1", "c": ["10.0.0.2"]}}}',
    b'{"apiVersion": "v1", "items": [{"metadata": {"name": "a"},'
    b'"status": {"addresses": [{"type": "InternalIP", "address": "10.0.0.1"}]}}]}',
]
BIER_TLV = "00010024 00000400 0002000c 003003e8 00040004 c0000201 00030004 00330000 80010004 003b0000"
NEIGHBOR = bytes(10) + b"\xff\xff" + wire.address("10.0.0.2")
LEARNT = [
    bytes.fromhex("ffffffffffff 020000000002 88b5 01b2 0001") + NEIGHBOR * 2,
    bytes.fromhex("00010014 00000200 00020004 ff330000 00030004 ff330000 0001000c 01000200 80010004 003b0000"),
    bytes.fromhex("0001001c 00000300 00020004 003003e8 00030004 00330000 00040004 0a000002"),
    bytes.fromhex("00010014 01010400 00020004 091003e8 80010004 001b0000"),
]
HOST = isis.prefix("10.0.0.2", isis.tlv(4, b"\x20"), isis.bier(2, isis.mpls(), isis.ubier((3, 99), (1, 98))))
ISIS = [
    isis.hello(2, isis.three_way(isis.INITIALIZING, 1, 1)),
    isis.hello(3, isis.tlv(6, b"\2\0\0\0\0\1"), kind=isis.LAN_HELLO, priority=99, lan_id=isis.system(3) + b"\1"),
    isis.lsp(2, isis.link(1), isis.link(4), HOST, isis.tlv(137, b"b")),
    isis.lsp(3, isis.link(3, pseudonode=1), isis.prefix("fd00::/16"), isis.prefix("10.0.0.3", isis.bier(300))),
    isis.lsp(3, isis.link(1, 0), isis.link(3, 0), isis.link(4, 0), pseudonode=1),
    isis.lsp(4, isis.link(2), isis.link(3, pseudonode=1), isis.prefix("10.0.0.4", isis.bier(4), topology=2)),
    isis.lsp(1, sequence=0xFFFFFFFE, key=b"k"),
    isis.snp(2, isis.lsp(1), isis.lsp(5), kind=isis.CSNP, key=(1, b"k")),
]
SEEDS = {
    "isis": [b"".join(bytes([len(pdu), n % 2 * 3 + flags]) + pdu for n, pdu in enumerate(ISIS)) for flags in (0, 0x40)]
    + [b"hmac-md5 a\nhmac-sha-256 1 b\n"],
    "learnt": [bytes([file]) + b"".join(bytes([len(piece)]) + piece for piece in LEARNT) for file in range(3)],
    "bgp": [
        bytes.fromhex(seed)
        for seed in (
            "00" + "ff" * 16 + "001304",
            "01 04 fde8 001e 00000002 12 0210 010400020001 41040000fde8 4002803c",
            "02" + BIER_TLV,
            "03 0000 0048 40010100 400200 400304c0000201 c0200c0000fde8000ca1fc61000000 c02928" + BIER_TLV + "080a",
            "04 0000 0022 40010100 400200 800e18 000201 10" + "20" * 16 + "00 102001",
        )
    ],
    "topology": [file.read_bytes() for file in EXAMPLES if file.stat().st_size < 4096] + TOPOLOGIES,
    "membership": [
        b"\x22\0\0\0\x80\0\0\1\5\0\0\1" + wire.address("239.1.1.1") + bytes(4) + b"\xff\xfe\0\4\0\0\0\1",
        b"\x8f\0\0\0\0\0\0\1\4\0\0\0" + wire.address("ff3e::1"),
        b"\x11\0\0\0\0\0\0\0\x82\5\0\0",
    ],
    "tally": [bytes(49) + b"\1" + bytes(72) + b"\x08" + bytes(48)],
    "echo": [
        struct.pack("!IIBB26x", 0x10100000, 36 + len(tlvs), 0x20, 3) + tlvs
        for tlvs in (BITS, BITS + b"\0\2" + BITS[2:] + b"\0\4\0\x36\0\0\2\0" + bytes(9) + b"\x28\0\2" + BITS[2:])
    ],
    "frame": [
        b"\xab\x37" + HEADER,
        b"\x88\x47" + HEADER,
        b"\x08\0" + wire.udp("10.0.0.1", "10.0.0.2", HEADER, (1, 6635)),
        b"\x86\xdd" + wire.ip("::1", "fd00:3::8", 4, wire.PAYLOAD),
        b"\x86\xdd" + wire.ip("::1", "fd00:1::", 43, wire.srh(4, bytes(48) + wire.address("fd00:1::"), 3, 1)),
    ],
}

words = sorted(set(re.findall(r'"(\w[\w-]*)"', (ROOT / "docs/topology.schema.json").read_text())))
for name, seeds in SEEDS.items():
    corpus = ROOT / "build/corpus" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for i, seed in enumerate(seeds):
        (corpus / f"seed{i}").write_bytes(seed)
    dictionary = corpus.with_suffix(".dict")
    dictionary.write_text("".join(f'"\\"{word}\\":"\n"{word}"\n' for word in words))
    done = subprocess.run(
        [
            ROOT / "build/tests/fuzz" / name,
            corpus,
            f"-artifact_prefix={corpus}-",
            "-timeout=20",
            *[f"-dict={dictionary}"] * (name == "topology"),
            # Each run of these computes a router's tables, so it gets a tenth of a given count.
            *(re.sub(r"^(-runs=\d+)0$", r"\1", word) if name in ("learnt", "isis") else word for word in sys.argv[1:]),
        ],
        stderr=subprocess.PIPE,
    )
    log = done.stderr.decode(errors="replace").splitlines()
    print(f"fuzz {name}:", "\n".join(log[-60 if done.returncode else -1 :]), flush=True)
    if done.returncode:
        sys.exit(1)
