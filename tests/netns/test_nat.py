"""Hosts behind 1:1 NAT, with one list of their public addresses."""
import re

import pytest

from support.net import Agent, connect
from support.run import PATIENTLY, bier, wait_for
from support.site import PlainListener, PlainSender, assert_served

PUBLIC = ["203.0.113.1", "198.51.100.2", "192.0.2.3"]
OWN = ["10.1.0.5", "10.2.0.6", PUBLIC[2]]
LIST = f"{PUBLIC[0]} behind_nat={OWN[0]}\n{PUBLIC[1]} behind_nat={OWN[1]}\n{PUBLIC[2]}\n"


def cloud(site):
    """Like a cloud's gateway, the router keeps no state, and drops what is not from a host's own address."""
    router, rules = site["router"], []
    router.sysctl("ipv4/ip_forward", 1)
    for n, (public, own) in enumerate(zip(PUBLIC, OWN), 1):
        gateway = own.rsplit(".", 1)[0] + ".254"
        connect(router, f"to{n}", site[f"H{n}"], "eth0", gro=False)
        router.ip(f"addr add {gateway}/24 dev to{n}")
        site[f"H{n}"].ip(f"addr add {own}/24 dev eth0", f"route add default via {gateway}")
        site[f"H{n}"].run("ethtool", "-K", "eth0", "tx", "off")
        rules.insert(0, f'iifname "to{n}" ip saddr != {own} drop; iifname "to{n}" ip saddr set {public};')
        rules.append(f"ip daddr {public} ip daddr set {own} accept;")
    chain = "type filter hook prerouting priority -300; " + " ".join(rules) + " drop;"
    router.run("nft", "-f", "-", stdin=f"table ip cloud {{ chain nat {{ {chain} }}; }}")
    return [site[f"H{n}"] for n in (1, 2, 3)]


@pytest.mark.parametrize("local,datapath", [("nic", "tc"), ("bier0", "xdp")])
def test_one_list_serves_hosts_behind_nat(site, local, datapath):
    hosts = cloud(site)
    site.file.write_text(LIST)
    site.start(hosts, "--local", local, "--datapath", datapath)
    for port, (sender, group) in enumerate(zip(hosts, ["239.1.1.1", "ff3e::1", "239.3.3.3"]), 5000):
        listeners = [PlainListener(host, group, port=port) for host in hosts if host != sender]
        for size in (100, 3000):
            assert_served(PlainSender(sender, group, port), listeners, size)
    hosts[0].bier("ping", "--count", 1, *PATIENTLY)
    wait_for(lambda: not any(host.json("show")["silent"] for host in hosts))
    assert "no interface has" not in hosts[0].findings()
    assert not any(host.drops().keys() - {"no_flow"} for host in hosts)


def test_doctor_gives_a_remedy_that_works(site):
    behind, _, outside = cloud(site)
    site.file.write_text(f"{PUBLIC[0]}\n{PUBLIC[2]}\n")
    assert "behind_nat=" in behind.bier("run", site.file, status=1).err
    agents = [Agent(behind, site.file, PUBLIC[0]), Agent(outside, site.file)]
    remedy = re.search(r"behind_nat=\S+", behind.findings())[0]
    assert remedy in agents[0].log()
    site.file.write_text(f"{PUBLIC[0]} {remedy}\n{PUBLIC[2]}\n")
    for agent in agents:
        agent.reload()
    assert_served(PlainSender(outside, "239.1.1.1"), [PlainListener(behind, "239.1.1.1")])
    assert "behind_nat" not in behind.findings()


@pytest.mark.parametrize(
    "text,message",
    [
        ("203.0.113.1 behind_nat=fd00::1", "public IPv4 address"),
        ("2001:db8::1 behind_nat=10.0.0.1", "public IPv4 address"),
        ("203.0.113.1 behind_nat=127.0.0.1", "public IPv4 address"),
        ("203.0.113.1 behind_nat=yes", "line 1"),
        ("203.0.113.1 behind_nat 10.0.0.1", "behind_nat=VALUE"),
        ("203.0.113.1 behind_nat=10.0.0.1\n203.0.113.1 behind_nat=10.0.0.2", 'another "behind_nat"'),
        ("dns:hosts.example behind_nat=10.0.0.1", "stands for many hosts"),
    ],
)
def test_a_wrong_private_address_is_refused(text, message):
    done = bier("check", "-", stdin=text, status=1)
    assert message in done.out + done.err
