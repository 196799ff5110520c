"""The package under systemd and udev. `boot` runs one class per boot in its guest; the order matters.

The guest is router R. Its NIC core0 is wired to its other NIC, which is given to P:  R - P - Q.
P has an agent. Q has none, so it gets only the file's flows. R's bier0 has no IPv4 address.
"""
import concurrent.futures
import contextlib
import json
import os
import pathlib
import shutil
import threading
import time

import pytest

from support.net import Agent, Namespace, connect
from support.run import PATIENCE, run, wait_for, write_json

PACKAGE = "/opt/bier.deb"
FILE = pathlib.Path("/etc/bier/topology.json")
# Long, so that joins outlast the stalls of an emulated guest on a busy machine.
QUERY_INTERVAL = 15
FIRST = {
    "overlay": "igmp",
    "igmp": {"query_interval": QUERY_INTERVAL},
    "nodes": [{"id": "R", "bfr_id": 1}, {"id": "P", "bfr_id": 2}],
    "links": [{"source": "R", "target": "P", "source_if": "core0", "target_if": "eth0"}],
}
SECOND = {
    **FIRST,
    "nodes": [*FIRST["nodes"], {"id": "Q", "bfr_id": 3}],
    "links": [*FIRST["links"], {"source": "P", "target": "Q", "source_if": "eth1", "target_if": "eth0"}],
    "flows": [
        {"group": "239.3.3.3", "ingress": "R", "receivers": ["Q"]},
        {"group": "239.4.4.4", "ingress": "P", "receivers": ["R"]},
    ],
}
# A home that root enters only by a capability, and a name that a unit has to quote.
HOME = pathlib.Path("/home/user")
HOSTS, OWN_BINARY = HOME / 'my "100%" $HOSTS é.txt', HOME / "bier"
UP_WRITES = [pathlib.Path("/etc/systemd/system/bier.service"), pathlib.Path("/var/lib/bier")]

# Elsewhere these would change the machine itself.
assert os.path.exists(PACKAGE), "this runs only in the guest of tests/kernels/boot"


def unit(key):
    return run("systemctl", "show", "bier", "--value", "--property", key).out.strip()


def logged(text):
    return run("journalctl", "--boot", "--unit", "bier").out.count(text)


def rp_filter(name):
    return int(pathlib.Path(f"/proc/sys/net/ipv4/conf/{name}/rp_filter").read_text())


def udev_finds(name):
    """Once more, so that udev has the last word whichever of it and bier was first."""
    run("udevadm", "trigger", "--action=add", "--settle", f"/sys/class/net/{name}")


class Stream:
    """Numbered datagrams from a socket on one router's bier0 to a socket on another's."""

    def __init__(self, source, receiver, group):
        self.group, self.listener, self.sender = group, receiver.listen(group), source.sender(group)
        self.sent = self.checked = 0

    def send(self):
        self.sender.send(b"%d" % self.sent)
        self.sent += 1

    def arrived(self, count=0):
        return [int(datagram) for datagram in self.listener.take(count)]

    def burst(self):
        for _ in range(20):
            self.send()
        return self

    def wait(self):
        wait_for(lambda: self.send() or self.sent - 1 in self.arrived())
        self.checked = self.sent
        return self

    def assert_whole(self):
        expected = range(self.checked, self.sent)
        # A probe of wait() may be late.
        got = [number for number in self.arrived(len(expected)) if number >= self.checked]
        lost = sorted(set(expected) - set(got))
        assert not lost, f"{self.group} lost {len(lost)} of {len(expected)}, from {lost[0]} to {lost[-1]}"
        assert len(got) == len(expected) > 0
        self.checked = self.sent


@contextlib.contextmanager
def no_loss(streams):
    """Each stream sends up to 100 datagrams a second, from before the block until after it."""
    done = threading.Event()

    def send():
        for _ in range(30000):
            for stream in streams:
                stream.send()
            if done.wait(0.01):
                return
        raise AssertionError("the streams ended first")

    with concurrent.futures.ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            time.sleep(0.5)
            yield
            time.sleep(0.5)
        finally:
            done.set()
        sending.result()
    for stream in streams:
        stream.assert_whole()


def guest_and_peer(stack):
    run("udevadm", "settle")
    run("ip", "netns", "attach", "guest", 1)
    r, p = Namespace(stack, "guest"), Namespace(stack)
    [nic] = [name for name, link in r.links().items() if link["address"] == "02:01:00:00:0a:00"]
    r.ip(f"link set {nic} netns {p.name} name eth0")
    p.ip("link set eth0 up", "address add 192.0.2.2/24 dev eth0")
    return r, p


class Network:
    def __init__(self, stack, folder):
        (self.r, self.p), self.q = guest_and_peer(stack), Namespace(stack)
        connect(self.p, "eth1", self.q, "eth0")
        self.q.apply(SECOND, "Q")
        Agent(self.p, write_json(folder / "p.json", SECOND), "P")


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Network(stack, tmp_path_factory.mktemp("net"))


@pytest.fixture(scope="module")
def joined(net):
    """To and from R, in groups that only the listeners' joins make known."""
    return [Stream(net.p, net.r, "239.1.1.1").wait(), Stream(net.r, net.p, "239.2.2.2").wait()]


@pytest.fixture(scope="module")
def to_q(net):
    return Stream(net.r, net.q, "239.3.3.3")


class TestFirstBoot:
    def test_installing_starts_nothing(self):
        run("systemctl", "enable", "--now", "systemd-networkd")
        run("dpkg", "--install", PACKAGE)
        assert (unit("UnitFileState"), unit("ActiveState")) == ("disabled", "inactive")
        assert run("systemd-analyze", "verify", "--man=no", "bier.service").err == ""

    def test_the_service_starts_as_the_manual_says(self, net):
        write_json(FILE, FIRST)
        pathlib.Path("/etc/default/bier").write_text('BIER_OPTIONS="--node R --metrics 9279"\n')
        run("systemctl", "enable", "--now", "bier")
        assert unit("ActiveState") == "active"
        # The sandbox lets it write sysctls and serve.
        assert pathlib.Path("/proc/sys/net/ipv4/conf/bier0/accept_local").read_text() == "1\n"
        with net.r.socket() as metrics:
            metrics.settimeout(5 * PATIENCE)
            metrics.connect(("127.0.0.1", 9279))
            metrics.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            assert b"\nbier_" in metrics.makefile("rb").read()
        udev_finds("bier0")

    def test_it_forwards_without_an_ipv4_address(self, joined):
        assert json.loads(run("ip", "-j", "-4", "address", "show", "bier0").out) == []
        for stream in joined:
            stream.burst().assert_whole()

    def test_a_reload_takes_the_new_file_and_loses_nothing(self, joined, to_q):
        pid = unit("MainPID")
        assert to_q.burst().arrived() == []
        with no_loss(joined):
            write_json(FILE, SECOND)
            run("systemctl", "reload", "bier")
            to_q.wait()
        to_q.burst().assert_whole()
        assert unit("MainPID") == pid

    @pytest.mark.parametrize(
        "text, status, message",
        [
            (json.dumps(FIRST)[:-1], 1, "Reload failed"),
            # Only the agent can tell that this one is not for it.
            (json.dumps(FIRST).replace('"R"', '"S"'), 0, "was not reloaded"),
        ],
        ids=["cut short", "without this router"],
    )
    def test_a_bad_file_changes_nothing(self, net, joined, to_q, text, status, message):
        pid, groups = unit("MainPID"), net.r.json("show")["groups"]
        with no_loss([*joined, to_q]):
            FILE.write_text(text)
            run("systemctl", "reload", "bier", status=status)
            wait_for(lambda: logged(message))
        assert (unit("ActiveState"), unit("MainPID"), net.r.json("show")["groups"]) == ("active", pid, groups)
        write_json(FILE, SECOND)

    def test_a_restart_loses_nothing(self, joined, to_q):
        pid = unit("MainPID")
        with no_loss([*joined, to_q]):
            run("systemctl", "restart", "bier")
            time.sleep(2.5 * QUERY_INTERVAL + 2)  # until the joins that it took over would have lapsed
        assert unit("ActiveState") == "active" and unit("MainPID") != pid


class TestSecondBoot:
    def test_it_forwards_with_no_manual_step(self, joined, to_q):
        for stream in (*joined, to_q.wait()):
            stream.burst().assert_whole()
        assert (unit("ActiveState"), unit("NRestarts")) == ("active", "0")
        assert run("systemctl", "is-system-running", "--wait").out == "running\n"

    def test_an_upgrade_restarts_the_agent_and_loses_nothing(self, joined, to_q):
        pid = unit("MainPID")
        with no_loss([*joined, to_q]):
            run("dpkg", "--install", PACKAGE)
        assert (unit("UnitFileState"), unit("ActiveState")) == ("enabled", "active") and unit("MainPID") != pid

    def test_a_killed_agent_comes_back(self, joined, to_q):
        with no_loss([*joined, to_q]):
            run("systemctl", "kill", "--signal=KILL", "bier")
            wait_for(lambda: unit("NRestarts") == "1" and unit("ActiveState") == "active")

    def test_the_nic_may_come_after_the_service(self, net):
        """A boot does not wait for NICs."""
        device = pathlib.Path("/sys/class/net/core0/device").resolve()
        driver = (device / "driver").resolve()
        run("systemctl", "stop", "bier")
        net.r.bier("detach")
        (driver / "unbind").write_text(device.name)
        run("systemctl", "start", "bier")
        (driver / "bind").write_text(device.name)
        wait_for(lambda: "core0" in run("ip", "-4", "address").out)  # the sender's source
        Stream(net.r, net.q, "239.3.3.3").wait().burst().assert_whole()

    def plain_apply(self, net, topology):
        run("systemctl", "stop", "bier")
        net.r.bier("detach")
        net.r.apply(topology)
        udev_finds("bier0")
        return Stream(net.p, net.r, "239.4.4.4").burst()

    def test_udev_spares_bier0_after_a_plain_apply(self, net):
        self.plain_apply(net, SECOND).assert_whole()

    def test_udev_would_not_without_the_sysctl_file(self, net, stack):
        mask = pathlib.Path("/etc/sysctl.d/60-bier.conf")
        mask.symlink_to("/dev/null")
        stack.callback(mask.unlink)
        assert self.plain_apply(net, SECOND).arrived() == [] and rp_filter("bier0") == 2

    def test_bier0_stays_loose_on_a_strict_machine(self, net, stack):
        net.r.sysctl("ipv4/conf/all/rp_filter", 1)
        stack.callback(net.r.sysctl, "ipv4/conf/all/rp_filter", 0)
        nodes = [{**node, "prefix": f"198.51.100.{node['bfr_id']}"} for node in SECOND["nodes"]]
        self.plain_apply(net, {**SECOND, "nodes": nodes}).assert_whole()

    def test_an_up_that_fails_leaves_the_service_as_it_was(self, net):
        HOME.mkdir(0o700)
        HOSTS.write_text("192.0.2.1\n192.0.2.2\n")
        shutil.chown(HOME, 1000)
        run("systemctl", "start", "bier")
        assert "expected PORT" in net.r.bier("up", HOSTS, "--metrics", "nonsense", status=1).err
        assert (unit("UnitFileState"), unit("ActiveState")) == ("enabled", "active")
        assert net.r.json("show")["node"] == "R" and not any(path.exists() for path in UP_WRITES)

    def test_up_takes_the_service_over_and_down_ends_it(self, net):
        report = net.r.json("up", HOSTS)
        assert (report["action"], report["service"], report["pid"]) == ("restarted", "bier", int(unit("MainPID")))
        assert [path.exists() for path in UP_WRITES] == [True, False]
        assert net.r.json("down") == {"stopped": True, "services": ["bier"], "detached": True}
        assert (unit("UnitFileState"), unit("ActiveState")) == ("disabled", "inactive")

    def test_up_needs_no_package(self):
        shutil.copy("/usr/bin/bier", OWN_BINARY)
        run("dpkg", "--purge", "bier")
        first, again = (json.loads(run(OWN_BINARY, "up", HOSTS.name, "--json", cwd=HOME).out) for _ in range(2))
        assert (first["action"], first["device"], first["unheard"]) == ("started", "core0", ["192.0.2.2"])
        assert again == {**first, "action": "none"}
        assert run("systemd-analyze", "verify", "--man=no", "bier.service").err == ""
        OWN_BINARY.rename(HOME / "moved")


class TestThirdBoot:
    def bier(self, namespace, *argv):
        return json.loads(namespace.run(HOME / "moved", *argv, "--json").out)

    def test_what_up_started_is_back_and_follows_its_file(self, stack):
        r, p = guest_and_peer(stack)
        wait_for(lambda: unit("ActiveState") == "active")
        pid = unit("MainPID")
        stack.callback(self.bier, p, "down")
        assert self.bier(p, "up", HOSTS)["service"] is None
        listener, sender = r.listen("239.1.1.1", "core0"), p.sender("239.1.1.1", "eth0")
        wait_for(lambda: sender.send(b"hello") and listener.take() and self.bier(r, "stats")["counters"]["received"])
        HOSTS.write_text("192.0.2.1\n192.0.2.2\n192.0.2.3\n")
        wait_for(lambda: [host["neighbor"] for host in self.bier(r, "show")["silent"]] == ["192.0.2.3"])
        assert self.bier(p, "down")["services"] == [] and unit("MainPID") == pid
        run("systemctl", "reload", "bier")

    def test_down_leaves_no_unit_and_no_file(self, stack):
        r = Namespace(stack, "guest")
        assert self.bier(r, "down") == {"stopped": True, "services": ["bier"], "detached": True}
        assert unit("LoadState") == "not-found" and "bier0-a" not in r.links()
        assert run("find", "/etc/systemd", "/var/lib", "/run", "-maxdepth", 3, "-name", "bier*").out == ""
