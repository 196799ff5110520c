"""`bier up` and `bier down` in a namespace, where the agent is detached. tests/kernels/service.py has systemd."""
import os
import pathlib
import shutil
import signal

import pytest

from support.net import Agent
from support.run import BIER, bier, wait_for
from support.site import PlainListener, PlainSender, assert_served

GROUP = "239.1.1.1"


@pytest.fixture
def hosts(site):
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    for host in hosts:
        host.ip("route add default dev eth0")
        site.stack.callback(host.bier, "down")
    return hosts


def files_of(host):
    return sorted(pathlib.Path("/run/bier").glob(f"net-{os.stat(f'/run/netns/{host.name}').st_ino}.*"))


def state_of(host):
    wait_for(lambda: "fe80" in host.run("ip", "-6", "addr").out)
    commands = "ip -d link; ip addr; ip route show table all; ip rule; tc qdisc; ethtool -k eth0; grep -rs . conf"
    settings = host.run("sh", "-c", commands + " ../ipv6/conf", cwd="/proc/sys/net/ipv4", status=None).out
    return settings, host.is_hooked("eth0"), files_of(host)


def is_alive(pid):
    """Nothing need reap a detached agent."""
    try:
        return bool(pathlib.Path(f"/proc/{pid}/cmdline").read_bytes())
    except OSError:
        return False


def test_up_forwards_and_down_leaves_the_machine_as_it_was(site, hosts):
    a, b = hosts
    for stale in files_of(a):  # of an earlier namespace with this number
        stale.unlink()
    before = state_of(a)
    said = a.bier("up", site.file.name, cwd=site.file.parent).out
    assert "has started" in said and "join on eth0" in said and "Not heard yet: 10.20.0.2\n  remedy: " in said
    other = b.json("up", site.file)
    assert (other["action"], other["local"], other["service"]) == ("started", "nic", None)
    assert "is forwarding" in pathlib.Path(other["log"]).read_text()
    assert_served(PlainSender(a, GROUP), [PlainListener(b, GROUP)])
    wait_for(lambda: not a.json("show")["silent"])
    again = a.json("up", site.file)
    assert (again["action"], again["heard"], again["unheard"]) == ("none", ["10.20.0.2"], [])
    assert state_of(a) != before
    assert a.json("down") == {"stopped": True, "services": [], "detached": True}
    assert state_of(a) == before and not is_alive(again["pid"]) and is_alive(other["pid"])
    assert a.json("down") == {"stopped": False, "services": [], "detached": False}


def test_an_up_that_fails_changes_nothing(site, hosts, tmp_path):
    a = hosts[0]
    before = state_of(a)[:2]
    (tmp_path / "bad").write_text("10.20.0.1\n10.20.0.256\n")
    assert "line 2" in a.bier("up", tmp_path / "bad", status=1).err
    assert "write it to a file" in a.bier("up", "-", stdin="10.20.0.1\n", status=2).err
    refused = a.bier("up", site.file, "--metrics", "nonsense", "--json", status=1)
    assert "expected PORT" in refused.err and refused.out == ""
    assert state_of(a)[:2] == before and not [file for file in files_of(a) if ".log" in file.name]


def test_up_replaces_its_agent_and_puts_it_back_if_the_new_one_fails(site, hosts, tmp_path):
    a = hosts[0]
    site.file.write_text("10.20.0.1\n")
    binary = shutil.copy(BIER, tmp_path / "bier")
    a.run(binary, "up", site.file, "--metrics", 9279)
    os.unlink(binary)
    assert "running again" in a.bier("up", site.file, "--metrics", "nonsense", status=1).err
    a.socket().connect(("127.0.0.1", 9279))
    report = a.json("up", site.file, "--metrics", 9279, "--oam-port", 9, "--node", "10.20.0.1")
    assert report["action"] == "restarted"
    assert b"--oam-port=9\0" in pathlib.Path(f"/proc/{report['pid']}/cmdline").read_bytes()
    os.kill(report["pid"], signal.SIGKILL)
    wait_for(lambda: not is_alive(report["pid"]) and not a.json("show")["agent"])
    assert a.json("down")["detached"] and not [file for file in files_of(a) if ".agent" in file.name]


def test_up_keeps_bier0_unless_told_and_then_names_the_joins_that_it_cuts_off(site, hosts):
    a, b = hosts
    agent, _ = Agent(a, site.file), Agent(b, site.file)
    sender, listener = PlainSender(b, GROUP), PlainListener(a, GROUP)
    assert "did not start" in a.bier("up", site.file, status=1).err
    agent.stop()
    assert "join on bier0, as before" in a.bier("up", site.file).out
    assert a.json("up", site.file)["action"] == "none"
    assert_served(sender, [listener])
    for local, was, now in (("nic", "bier0", "eth0"), ("bier0", "eth0", "bier0")):
        moved = a.bier("up", site.file, "--local", local)
        assert f"joined {GROUP} on {was}, where bier stops delivering; restart it" in moved.err
        assert f"join on {now}\n" in moved.out and ("bier0" in a.links()) == (now == "bier0")
        listener.leave()
        assert_served(sender, [listener := PlainListener(a, GROUP)])
        assert_served(PlainSender(a, "239.2.2.2"), [there := PlainListener(b, "239.2.2.2", port=5000)])
        there.leave()
    assert b.json("down")["stopped"] and "bier0" not in b.links()


def test_up_takes_every_option_of_run():
    def options(command):
        return {line.split()[0] for line in bier(command, "--help").out.splitlines() if line.startswith("  --")}

    assert options("up") == options("run") | {"--json"}
