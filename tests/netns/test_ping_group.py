"""`bier ping GROUP` and `bier trace GROUP`, and hosts' names in what they print."""
import json
import re

from support.lab import flow, graph
from support.run import PATIENTLY, wait_for


def asked(host, group, *options):
    done = host.bier("ping", group, "--count", 1, "--json", *options, *PATIENTLY, status=None)
    return None if done.returncode else sorted(entry["node"] for entry in json.loads(done.out)["receivers"])


def test_ping_asks_those_that_have_joined(site):
    """The BFR-ids lie in several sets, so the flows have the long form and several parts."""
    a, b, c, d = hosts = site.cluster([f"10.20.{n}/16" for n in ("0.1", "0.2", "1.3", "9.4")])
    site.file.write_text("10.20.0.1 web1\n10.20.0.2 web2\n10.20.1.3 web3\n10.20.9.4 db1\n")
    site.start(hosts)
    assert "knows of no listener to 239.1.1.1" in a.bier("ping", "239.1.1.1", status=1).err
    leaving, _ = b.listen("239.1.1.1"), d.listen("239.1.1.1", source="10.20.0.1")
    for host in (b, c, d):
        host.listen("ff3e::1")
    wait_for(lambda: asked(a, "239.1.1.1") == ["db1", "web2"])
    wait_for(lambda: asked(a, "ff3e::1") == ["db1", "web2", "web3"])
    assert asked(a, "224.0.0.251") == ["db1", "web1", "web2", "web3"] and asked(a, "239.1.1.2") is None
    leaving.leave()
    wait_for(lambda: asked(a, "239.1.1.1") == ["db1"])
    assert "(10.20.0.1, 239.1.1.1) at db1 (BFR-id 2308)\n" in a.bier("show").out
    assert re.fullmatch(r" 1  db1 .* ms  delivered\n", a.bier("trace", "239.1.1.1", *PATIENTLY).out)


def test_ping_asks_the_receivers_of_the_flow_that_would_be_taken(lab):
    flows = [flow("A", "C", "239.0.0.0/8"), flow("A", "CD", "239.1.0.0/16"), flow("A", "D"), flow("A", "B", "ff00::/8")]
    net = lab(graph("A-B B-C B-D D-E", {"A": 1, "B": 2, "C": 3, "D": 300, "E": 5}, flows=flows), "--agents")
    for group, receivers in {"239.2.0.1": "C", "239.1.0.1": "CD", "239.1.1.1": "D", "ff3e::1": "B"}.items():
        assert asked(net["A"], group) == list(receivers)
    assert asked(net["A"], "238.1.1.1") is None
    assert "ms  forwarded to C\n" in net["A"].bier("trace", "239.2.0.1", *PATIENTLY).out
    assert "ms  forwarded to D (for E)\n" in net["A"].bier("trace", "E", *PATIENTLY).out


def test_a_range_of_ipv6_groups_carries_no_ipv4(lab):
    net = lab(graph("A-B", flows=[flow("A", "B", "ff00::/8")]))
    net.assert_delivery("A", "ff3e::1", "B")
    net.assert_delivery("A", "238.1.1.1", "", "B")
