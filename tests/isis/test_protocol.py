"""Adjacencies, flooding, keys and limits, with a neighbour that is played by hand."""
import hashlib
import hmac
import json
import struct
import time

import pytest

from support import isis
from support.isis import CSNP, DOWN, INITIALIZING, LSP, P2P_HELLO, PSNP, UP
from support.isis import bfr_ids, bier, body, hello, link, lsp, prefix, sequence_of, shown, snp, three_way
from support.run import bier as command
from support.run import bier_json, wait_for

SOL_PACKET = 263


def state(router):
    return shown(router)["adjacencies"][0]["state"]


def wait_for_refusal(router, text):
    wait_for(lambda: text in (shown(router)["interfaces"][0]["refusal"] or ""))
    assert text in router.findings()


def acknowledged(speaker, one):
    return speaker.next(PSNP, lambda psnp: one[12:26] in psnp)


def test_why_an_adjacency_is_not_up(site):
    agent, speaker = isis.beside_speaker(site, level=1)
    router, index = site["R"], site["R"].index("eth0")
    assert "no IS-IS adjacency is up" in router.findings(status=1, severity="loss")
    assert len(speaker.next(P2P_HELLO)) == 1497
    for wrong, why in (
        (hello(2), "it is for the other level"),
        (hello(2, levels=3, area="490002"), "it is from another area"),
        (hello(2, levels=1, kind=15), "it is for a LAN"),
        (hello(1, levels=1), "this router's own system id"),
        (hello(2, three_way(INITIALIZING, 1, index + 1), levels=1), "for another router or interface"),
        (hello(2, levels=1)[:-1], "its lengths do not add up"),
    ):
        speaker.send(wrong)
        wait_for_refusal(router, why)
        assert state(router) == "down" and why in router.bier("show").out
    assert agent.log().count("was refused") < 6

    # RFC 5303: one that is up from before is told to start again.
    speaker.take()
    speaker.send(hello(2, three_way(UP, 1, index), levels=1))
    assert dict(body(speaker.next(P2P_HELLO)))[240][0] == DOWN
    speaker.send(hello(2, three_way(DOWN, 0, 0), levels=1))
    heard = struct.pack("!BI6sI", INITIALIZING, index, isis.system(2), 7)
    speaker.next(P2P_HELLO, lambda one: dict(body(one))[240] == heard)
    wait_for(lambda: "it does not take this router's" in router.findings())
    speaker.send(hello(2, three_way(INITIALIZING, 1, index), levels=1), lsp(2, link(1), flags=9, kind=18))
    wait_for(lambda: isis.routes(router) == {"default": {"eth0"}})
    assert state(router) == "up"
    speaker.send(hello(2, three_way(UP, 1, index), levels=1, hold=1))
    wait_for(lambda: "its hellos have stopped" in router.findings() and not isis.routes(router))

    # A capture is no daemon, until it joins IS-IS's address.
    other = isis.Capture(router, "eth0").sock
    speaker.greet(levels=1)
    wait_for(lambda: state(router) == "up")
    other.setsockopt(SOL_PACKET, 1, struct.pack("iHH8s", index, 0, 6, bytes.fromhex("0180c2000015")))
    wait_for(lambda: "on eth0: another IS-IS daemon runs on it" in router.findings())
    other.close()
    wait_for(lambda: "another IS-IS daemon" not in router.findings())


def test_flooding_and_this_routers_own_lsp(site):
    agent, speaker = isis.beside_speaker(site)
    router = site["R"]
    theirs = lsp(2, link(1), prefix("192.0.2.2", bier(1)), sequence=5)
    speaker.send(lsp(9))  # before the adjacency, so not taken
    speaker.greet()
    speaker.send(theirs[:-1] + b"?", theirs)
    acknowledged(speaker, theirs)
    wait_for_refusal(router, "its checksum is wrong")

    # RFC 8279 section 5: a BFR-id that another router has is never advertised.
    wait_for(lambda: "already advertises BFR-id 1" in router.findings())
    assert shown(router)["lsps"] == 2 and not [one for one in speaker.take() if bier(1) in one and one[4] == LSP]
    speaker.send(lsp(2, link(1), prefix("192.0.2.2", bier(2)), sequence=6), theirs)
    speaker.next_lsp(2, lambda one: sequence_of(one) == 6)
    own = speaker.next_lsp(1, lambda one: bier(1) in one)
    assert speaker.next_lsp(1)[12:] == own[12:]  # as it was not acknowledged
    speaker.send(snp(2, own, lsp(7), kind=CSNP))
    speaker.next(PSNP, lambda one: isis.system(7) + bytes(6) in one)

    for stale in (lsp(1, sequence=100), lsp(1, sequence=101), lsp(1, sequence=200, lifetime=0)):
        speaker.send(stale)
        speaker.next_lsp(1, lambda one: sequence_of(one) == sequence_of(stale) + 1 and bier(1) in one)
    speaker.send(lsp(1, link(5), fragment=3, sequence=8))
    assert speaker.next_lsp(1, fragment=3) == lsp(1, fragment=3, sequence=9, lifetime=0)

    speaker.send(lsp(2, link(1), prefix("192.0.2.2", bier(2)), sequence=7, lifetime=1))
    speaker.next_lsp(2, lambda one: one == lsp(2, sequence=7, lifetime=0))
    wait_for(lambda: bfr_ids(router) == {})

    # RFC 8401 section 5.4. Each of these calls for a new version, which soon come only once a second.
    started, versions = time.monotonic(), 0
    while time.monotonic() < started + 1.5:
        speaker.send(lsp(1, sequence=1000 + int(1e5 * (time.monotonic() - started))))
        versions += sum(one[4] == LSP and one[12:20] == isis.system(1) + b"\0\0" for one in speaker.take(0.005))
    assert 0 < versions <= 22 + time.monotonic() - started
    wait_for(lambda: "another router has the system id 0000.0000.0001" in router.findings())

    # A file without "isis" leaves nothing of it.
    speaker.send(lsp(2, link(1), prefix("10.7.0.0/16"), sequence=8))
    wait_for(lambda: isis.routes(router))
    agent.file.write_text(json.dumps({"nodes": [{"id": "r1", "prefix": "192.0.2.1", "bfr_id": 1}]}))
    agent.reload()
    assert "isis" not in router.json("show") and not isis.routes(router)


def test_the_database_has_a_limit(site):
    _, speaker = isis.beside_speaker(site, max_lsps=200, ubier_type=77, node={"ubier": True})
    speaker.greet()
    others = [lsp(n) for n in range(3, 201)]
    speaker.send(lsp(2, link(1)), *others)
    acknowledged(speaker, others[-1])
    wait_for(lambda: shown(site["R"])["lsps"] == 200)
    assert not shown(site["R"])["database_full"]
    speaker.send(lsp(201), renewed := lsp(3, sequence=2))
    assert lsp(201)[12:26] not in acknowledged(speaker, renewed)
    speaker.next_lsp(1, lambda one: one[26] & 4 and isis.ubier((3, 0xB0000), kind=77) in one)
    wait_for(lambda: "database is full" in site["R"].findings(severity="loss"))
    assert shown(site["R"])["lsps"] == 200

    # The CSNPs of a new adjacency cover every id, without a gap.
    speaker.take()
    speaker.greet()
    csnps = [speaker.next(CSNP) for _ in range(3)]
    bounds = [int.from_bytes(one[at : at + 8], "big") for one in csnps for at in (17, 25)]
    assert [bounds[0], bounds[1] + 1, bounds[3] + 1, bounds[5]] == [0, bounds[2], bounds[4], 2**64 - 1]
    assert sum(len(value) for one in csnps for _, value in body(one)) == 200 * 16


def signed_with(one, key):
    """Whether a PDU's digest, which bier puts first, is right."""
    data, size = bytearray(one), 16 if isinstance(key, bytes) else 32
    end = one[1] + 2 + one[one[1] + 1]
    data[end - size : end] = bytes(16) if size == 16 else bytes.fromhex("878fe1f3") * 8
    if one[4] == LSP:
        data[10:12] = data[24:26] = bytes(2)
    secret = key if size == 16 else hashlib.sha256(key[1]).digest()
    return one[end - size : end] == hmac.digest(secret, data, "md5" if size == 16 else "sha256")


def test_keys_change_without_ending_an_adjacency(site, tmp_path):
    old, new, keys = b"two words", (7, b"0123456789" * 4), tmp_path / "keys"
    keys.write_text("hmac-md5 two words\n")
    agent, speaker = isis.beside_speaker(site, key_file=str(keys))
    router = site["R"]
    for key, why in ((None, "it has no authentication"), (b"wrong", "fits no key here")):
        speaker.greet(key=key)
        wait_for_refusal(router, why)
    speaker.greet(key=old)
    assert signed_with(speaker.next(P2P_HELLO), old) and signed_with(speaker.next(CSNP), old)

    def advertise(n, key, **options):
        speaker.send(one := lsp(2, link(1), prefix("192.0.2.2", bier(n)), sequence=n, key=key, **options))
        return one

    advertise(2, old)
    wait_for(lambda: bfr_ids(router) == {"192.0.2.2": 2})
    advertise(2, old, lifetime=0)  # which anyone could make from the first
    wait_for_refusal(router, "a purge that still has its body")
    speaker.send(snp(2))
    wait_for_refusal(router, "a PSNP from")

    keys.write_bytes(b"# during the change\r\nhmac-sha-256 7 " + new[1] + b"\r\n\r\nhmac-md5 two words\r\n")
    speaker.next_lsp(1, lambda one: signed_with(one, new))
    acknowledged(speaker, advertise(3, old))
    assert signed_with(acknowledged(speaker, advertise(4, new)), new)
    advertise(5, (8, new[1]))
    wait_for_refusal(router, "an LSP from")
    keys.write_text("hmac-sha-256 seven words")
    wait_for(lambda: "line 1: expected a key id" in router.findings())
    acknowledged(speaker, advertise(6, new))
    wait_for(lambda: bfr_ids(router) == {"192.0.2.2": 6})
    keys.write_bytes(b"hmac-sha-256 7 " + new[1])
    agent.file.write_text(agent.file.read_text().replace('"key_file"', '"unsigned_snps": true, "key_file"'))
    agent.reload()
    speaker.send(snp(2, lsp(7)))
    speaker.next(PSNP, lambda one: isis.system(7) in one)
    assert "is down" not in agent.log() and "two words" not in router.bier("show", "--json").out
    agent.stop()
    router.bier("detach")
    keys.write_text("hmac-md5 a\nhmac-md5 b\nnone\n")
    assert "line 3: there are more than two keys" in router.bier("run", agent.file, status=1).err


NET = {"net": "49.0001.0000.0000.0001.00"}
NODE = {"id": "r1", "prefix": "192.0.2.1", "bfr_id": 1, "core": ["eth0"]}


@pytest.mark.parametrize(
    "keys,error",
    [
        ({"isis": {}}, "give either"),
        ({"isis": {"net": "49.0001.0000.0000.0001"}}, "isis.net"),
        ({"isis": {"net": "49.0001.0000.0000.0000.00"}}, "isis.net"),
        ({"isis": {"area": "49" * 13}}, None),
        ({"isis": {"area": "49" * 14}}, "isis.area"),
        ({"isis": {"area": 49.0001}}, "with its quotes"),
        ({"isis": {**NET, "level": 3}}, "isis.level"),
        ({"isis": {**NET, "ubier_type": 1}}, "isis.ubier_type"),
        ({"isis": {**NET, "hello_interval": 10, "hold_time": 19}}, "isis.hold_time"),
        ({"isis": {**NET, "key_file": "keys"}}, "absolute path"),
        ({"isis": {**NET, "interfaces": [{"name": "eht0", "lan": True}]}}, "isis.interfaces[0]"),
        ({"bgp": {"asn": 1, "peers": ["10.0.0.1"]}}, 'remove this, or "bgp"'),
        ({"subdomains": [{"encap": "ethernet"}]}, "only BIER over MPLS"),
        ({"subdomains": [{"id": n} for n in range(17)]}, None),
        ({"subdomains": [{"id": n} for n in range(18)]}, "IS-IS has room for 232"),
        ({"nodes": [{**NODE, "core": []}]}, 'add "core"'),
        ({"nodes": [{**NODE, "prefix": None}]}, 'add a "prefix"'),
        ({"nodes": [NODE, {"id": "r2", "prefix": "192.0.2.2"}]}, None),
        ({"nodes": [NODE, {**NODE, "id": "r2", "prefix": "192.0.2.2", "bfr_id": 2}]}, 'give "area" instead'),
    ],
)
def test_the_file(keys, error):
    file = {"isis": NET, "nodes": [NODE], **keys}
    if error:
        assert error in command("check", "-", stdin=file, status=1).err
    else:
        assert bier_json("check", "-", stdin=file)["warnings"] == []
        assert 'has "isis"' in command("tables", "-", "--node", "r1", stdin=file, status=1).err
