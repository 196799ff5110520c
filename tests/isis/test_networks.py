"""Routers whose files name only themselves, with no other daemon and with FRR's isisd."""
import json
import socket

import yaml

from support import isis
from support.isis import Capture, bfr_ids, routes, shown, tshark
from support.lab import datagram_stream, numbers
from support.net import Agent, connect, gather, member
from support.run import EXAMPLES, bier, tables, wait_for
from support.site import assert_served

GROUP = "239.1.1.1"


def ways(router, bfr_id):
    """The neighbours that lead to a BFER, in all ECMP tables, and whether by a tunnel."""
    members = [member for group in router.json("show")["groups"] for table in group["tables"] for member in table]
    return {(m["neighbor"], bool(m.get("tunnel"))) for m in members if bfr_id in m["bfr_ids"] and m.get("neighbor")}


def wait_for_hellos(router, interface, count):
    capture, frames = Capture(router, interface), []
    wait_for(lambda: frames.extend(capture.frames()) or sum(frame[21] == isis.P2P_HELLO for frame in frames) >= count)


def test_a_square_of_bier_routers(site, tmp_path):
    site.wire("A-B A-C B-D C-D")
    site["D"].ip("addr add 2001:db8::4/128 dev lo", "link add stub up type bridge", "addr add 10.4.0.1/24 dev stub")
    site["A"].ip("addr add 2001:db8::1/128 dev lo")
    cores = {"A": ["toB", "toC"], "B": ["toA", "toD"], "C": ["toA", "toD"], "D": ["toB", "toC"]}
    agents = {
        name: isis.start(
            site[name],
            tmp_path,
            n,
            core,
            node={"bift_ids": [{"base": 1000 * n}]},
            hello_interval=1,
            hold_time=600,
            interfaces=[{"name": "stub", "passive": True}] * (name == "D"),
        )
        for n, (name, core) in enumerate(cores.items(), 1)
    }
    both = {("r2", False), ("r3", False)}
    wait_for(lambda: ways(site["A"], 4) == ways(site["D"], 1) == both)
    expected = {"192.0.2.2": {"toB"}, "192.0.2.3": {"toC"}}
    expected |= dict.fromkeys(("192.0.2.4", "2001:db8::4", "10.4.0.0/24"), {"toB", "toC"})
    wait_for(lambda: routes(site["A"]) == expected)
    for address in ("192.0.2.4", "2001:db8::4"):
        receiver = site["D"].socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
        receiver.bind((address, 7))
        receiver.settimeout(10)
        site["A"].socket(receiver.family, socket.SOCK_DGRAM).sendto(b"unicast", (address, 7))
        assert receiver.recv(64) == b"unicast"
    sender, listener = site["A"].sender(GROUP), site["D"].listen(GROUP)
    assert_served(sender, [listener])
    assert "IS-IS" not in site["B"].findings()
    assert "Adjacencies: r2 on toB up, r3 on toC up" in site["A"].bier("status").out
    exported = json.loads(site["A"].bier("show", "--export").out)
    groups = tables(exported, "r1")["groups"]
    assert {m["neighbor"] for table in groups[0]["tables"] for m in table if 4 in m["bfr_ids"]} == {"r2", "r3"}

    def link_in_use():
        def sent():
            links = json.loads(site["A"].run("ip", "-j", "-s", "link").out)
            return {link["ifname"][2]: link["stats64"]["tx"]["packets"] for link in links if "to" in link["ifname"]}

        before = sent()
        for _ in range(200):
            sender.send(b"0")
        listener.take(200)
        return max(before, key=lambda name: sent()[name] - before[name])

    # An agent that restarts goes on with its adjacencies, so nobody's LSP changes.
    transit = link_in_use()
    other = "toC" if transit == "B" else "toB"
    wait_for_hellos(site["A"], "toB", 6)  # by then each agent has saved its last LSP
    versions = {name: shown(site[name])["sequence"] for name in agents}
    with datagram_stream(sender, pause=0.005) as stream:
        for name, end in ((transit, Agent.kill), ("D", Agent.stop), ("A", Agent.stop)):
            end(agents[name])
            assert {a["state"] for a in site[name].json("status", status=1)["adjacencies"]} == {"unknown"}
            assert routes(site[name])
            file = agents[name].file
            agents[name] = Agent(site[name], file)
            agents[name].file = file
        for interface in ("toA", "toD"):
            wait_for_hellos(site[transit], interface, 3)
    assert numbers(listener, stream.sent) == list(range(stream.sent))
    assert versions == {name: shown(site[name])["sequence"] for name in agents}
    assert not [name for name in agents if "is down" in agents[name].log()]

    # With the carriers up and a hold time of minutes, only the probes can tell.
    with datagram_stream(sender, pause=0.005):
        wait_for(lambda: {host["state"] for host in site["A"].json("status")["hosts"]} == {"up"})
        agents[transit].stop()
        site[transit].bier("detach")
        assert routes(site[transit]) == {}
        wait_for(lambda: routes(site["A"]).get("192.0.2.4") == {other})
    assert "was up, but it has stopped answering probes" in site["A"].findings()
    assert_served(sender, [listener])
    Agent(site[transit], agents[transit].file)
    wait_for(lambda: ways(site["A"], 4) == both and routes(site["A"]) == expected)

    site["A"].ip("link set toB down")
    wait_for(lambda: routes(site["A"]).get("192.0.2.2") == {"toC"})
    assert "no IS-IS adjacency on toB: the interface is down" in site["A"].findings()


def test_a_lab_in_which_only_some_routers_take_ubier(lab, tmp_path):
    net = lab(yaml.safe_load((EXAMPLES / "isis.yaml").read_text()), "--datapath", "tc")  # which a capture sees
    wait_for(lambda: bfr_ids(net["A"]) == {"B": 0, "C": 300, "D": 600, "E": 900})
    wait_for(lambda: bfr_ids(net["B"]) == {"A": 1, "C": 300, "D": 600, "E": 900})
    assert {r["id"]: r["ubier"] for r in shown(net["A"])["routers"]} == {"B": "also", "C": "no", "D": "only", "E": "no"}
    wait_for(lambda: len({i["dis"] for name in "BCD" for i in shown(net[name])["interfaces"] if i["lan"]}) == 1)
    for name in "AB":
        path = bier("path", "-", "--from", "A", "--to", "C,D,E", stdin=net[name].bier("show", "--export").out)
        assert "B -> D  U-BIER 600\n" in path.out and "delivered to C, D, E" in path.out and not path.err
    listeners = [net.listen(name, GROUP) for name in "CDE"]
    sender = net.sender("A", GROUP)
    assert_served(sender, listeners)
    assert_served(net.sender("E", "239.1.1.2"), [net.listen(name, "239.1.1.2") for name in "AD"])

    # Receivers in three sets take one U-BIER packet to B, which sends each neighbour what it takes.
    taps = {name: Capture(net[name], interface) for name, interface in (("B", "eth0"), ("C", "lan0"), ("D", "lan0"))}
    for listener in listeners:
        listener.take(quiet=0)
    sender.send(b"in three sets")
    assert [listener.take(1) for listener in listeners] == [[b"in three sets"]] * 3

    def labels(name):
        frames = gather(taps[name].sock, lambda: taps[name].sock.recv(65536), quiet=0)
        return sorted(int.from_bytes(frame[14:17], "big") >> 4 for frame in frames if frame.endswith(b"in three sets"))

    assert {name: labels(name) for name in taps} == {"B": [0xB0000], "C": [0x30001, 0x30003], "D": [0xB0000]}


def test_through_frr_with_md5_on_a_lan_and_a_link(site, tmp_path):
    """r1 and r2 share a LAN with FRR, and r3 is an overloaded leaf beyond it. Their BFR-prefixes are IPv6."""
    site["switch"].ip("link add br0 up type bridge")
    for n, name in enumerate(("r1", "r2", "frr"), 1):
        connect(site["switch"], name, site[name], "lan", gro=False)
        site["switch"].ip(f"link set {name} master br0")
        site[name].ip(f"addr add 10.1.0.{n}/24 dev lan")
    site.wire("frr-r3", mtu=4000)
    site["frr"].ip("addr add 10.2.0.1/24 dev tor3", "addr add 192.0.2.9/32 dev lo")
    site["r3"].ip("addr add 10.2.0.2/24 dev tofrr")
    captures = [Capture(site["frr"], "lan"), Capture(site["frr"], "tor3")]
    usual = "ip router isis 1\nipv6 router isis 1\nisis password md5 two-words\nisis hello-interval 1"
    ask = isis.start_frr(
        site["frr"],
        tmp_path / "frr",
        f"""router isis 1\nlsp-gen-interval 1\nspf-interval 1\nis-type level-2-only
        domain-password md5 two-words authenticate snp validate\nnet 49.0002.0000.0000.0009.00
        interface lan\n{usual}\nisis priority 70\nisis csnp-interval 1
        interface tor3\n{usual}\nisis network point-to-point\ninterface lo\nip router isis 1""",
    )
    (tmp_path / "keys").write_text("hmac-md5 two-words\n")

    def start(n, interface, **keys):
        node = {"prefix": f"2001:db8::{n}", "ubier": n == 1}
        return isis.start(site[f"r{n}"], tmp_path, n, [interface], node=node, key_file=str(tmp_path / "keys"), **keys)

    first = start(1, "lan", interfaces=[{"name": "lan", "lan": True, "priority": 100}])
    start(2, "lan", interfaces=[{"name": "lan", "lan": True}])
    start(3, "tofrr", overload=True)
    wait_for(lambda: ways(site["r1"], 3) == {("r3", True)} and ways(site["r3"], 2) == {("r2", True)}, 90)
    assert ways(site["r1"], 2) == {("r2", False)}
    assert shown(site["r2"])["interfaces"][0]["dis"] == "0000.0000.0001"
    assert routes(site["r3"]) == {} and {"192.0.2.9", "10.2.0.0/24", "2001:db8::3"} < set(routes(site["r1"]))
    assert "r1.01-00" in ask("show isis database")
    there = site["r1"].sender("ff3e::1"), [site[name].listen("ff3e::1") for name in ("r2", "r3")]
    assert_served(*there)
    assert_served(site["r3"].sender("ff3e::2"), [site[name].listen("ff3e::2") for name in ("r1", "r2")])

    for listener in there[1]:
        listener.take(quiet=0)
    with datagram_stream(there[0], pause=0.005) as stream:
        first.stop()
        file, first = first.file, Agent(site["r1"], first.file)
        capture = Capture(site["r2"], "lan")
        wait_for(lambda: any(frame[21] == isis.CSNP for frame in capture.frames()))
    assert [numbers(listener, stream.sent) for listener in there[1]] == [list(range(stream.sent))] * 2
    assert "is up" not in first.log()

    # FRR becomes the DIS, and r1 purges its pseudonode.
    file.write_text(file.read_text().replace('"priority": 100', '"priority": 0'))
    first.reload()
    wait_for(lambda: {shown(site[name])["interfaces"][0]["dis"] for name in ("r1", "r2")} == {"0000.0000.0009"})
    wait_for(lambda: "(" in next((line for line in ask("show isis database").splitlines() if "r1.01" in line), "("))
    wait_for(lambda: member(site["r3"], 1).get("neighbor") == "r1")
    assert_served(*there)

    theirs = {bytes.fromhex(link["address"].replace(":", "")) for link in site["frr"].links().values()}
    ours = [frame for capture in captures for frame in capture.frames() if frame[6:12] not in theirs]
    assert {frame[21] for frame in ours} == {isis.P2P_HELLO, isis.LAN_HELLO, isis.LSP, isis.CSNP, isis.PSNP}
    assert any(frame[12:14] == b"\x88\x70" for frame in ours)
    fields = "_ws.expert.message", "isis.lsp.bier_bfrid", "isis.lsp.bier.subsub.mplsencap.label", "isis.type"
    rows = [row.split("\t") for row in tshark(tmp_path, ours, "-Tfields", *(f"-e{f}" for f in fields)).splitlines()]
    assert len(rows) == len(ours) and {row[0] for row in rows} == {""} and all(row[3] for row in rows)
    assert {("1", "196608"), ("3", "196608")} <= {(row[1], row[2]) for row in rows}

    beside = {"isis": {"area": "49"}, "nodes": [{"id": "x", "prefix": "192.0.2.9", "core": "tor3"}]}
    site.file.write_text(json.dumps(beside))
    assert "cannot use tor3, as another IS-IS daemon runs on it" in site["frr"].bier("run", site.file, status=1).err
