"""What an agent meets in a container, without a container engine. tests/containers/ has the engines."""
import json
import re

import pytest

from support.net import Agent
from support.probes import probe
from support.run import BIER, bier_json, confined, wait_for, write_json
from support.site import FAMILIES, PlainListener, PlainSender, assert_served

GROUP = "239.1.1.1"
A, B, C = (f"10.20.0.{n}" for n in (1, 2, 3))


def test_the_top_level_access_is_for_hosts_without_their_own(site):
    hosts = site.cluster([f"{address}/24" for address in (A, B, C)])
    listed = [A, {"address": B, "access": ["cali*"]}, {"address": C, "access": []}, B]
    write_json(site.file, {"hosts": listed, "access": ["veth*", {"name": "shut", "boundary": {"out": []}}]})
    for host in hosts:
        for name in ("veth1", "cali1", "shut"):
            site.host(f"{host.name}{name}", f"H{hosts.index(host) + 1}", name)
    site.start(hosts)
    served = [{i["name"] for i in host.json("show")["interfaces"] if i["role"] == "access"} for host in hosts]
    assert served == [{"veth1", "shut"}, {"cali1"}, set()]
    inside, shut = (site[f"{hosts[0].name}{name}"].listen(GROUP, "eth0") for name in ("veth1", "shut"))
    assert_served(site[f"{hosts[1].name}cali1"].sender(GROUP, "eth0"), [inside])
    assert not shut.take()


def test_the_top_level_access_is_checked_once_and_only_in_a_cluster():
    [error] = bier_json("check", "-", stdin={"hosts": [A, B], "access": ["a/b"]}, status=1)["errors"]
    assert error["place"] == "access[0]"
    [warning] = bier_json("check", "-", stdin={"nodes": [{"id": "A", "bfr_id": 1}], "access": ["x"]})["warnings"]
    assert warning["place"] == "access" and "ignored" in warning["message"]


def test_the_top_level_access_under_bgp(site):
    [a] = site.cluster([f"{A}/24"])
    site.host("pod", "H1", "veth1")
    write_json(site.file, {"bgp": {"asn": 65000, "peers": [B]}, "access": ["veth*"]})
    site.start([a])
    assert [i["name"] for i in a.json("show")["interfaces"] if i["role"] == "access"] == ["veth1"]
    exported = json.loads(a.bier("show", "--export").out)
    assert exported["hosts"][0]["access"] == ["veth*"] and "access" not in exported


def test_the_probes_judge_this_host_and_not_its_peers(site):
    a, _ = site.cluster([f"{A}/24", f"{B}/24"])
    site.file.write_text(f"{A}\n{B}\n192.0.2.1\n")  # one has no agent, and the other no route
    site.start([a], "--metrics", "9279")
    assert "192.0.2.1" in a.findings(status=1)
    assert probe(a, "/readyz") == probe(a, "/healthz") == (200, "ok\n")
    assert probe(a, "/other")[0] == 404
    for harm, mend, reason in (
        (lambda: a.ip("link set eth0 down"), lambda: a.ip("link set eth0 up"), "eth0 is down"),
        (lambda: site.file.write_text("10.20.0.256"), lambda: site.file.write_text(A), "the file is refused: line 1"),
        (lambda: write_json(site.file, {"hosts": [A], "access": "eth7"}), lambda: site.host("p", "H1", "eth7"), "eth7"),
    ):
        harm()
        wait_for(lambda: reason in probe(a, "/readyz")[1])
        assert probe(a, "/readyz")[0] == 503 and probe(a, "/healthz")[0] == 200
        mend()
        wait_for(lambda: probe(a, "/readyz")[0] == 200)


def test_a_taken_metrics_port_costs_only_the_metrics(site):
    a, b = site.cluster([f"{A}/24", f"{B}/24"])
    taken = a.socket()
    taken.bind(("127.0.0.1", 9279))
    taken.listen()
    site.stack.callback(a.bier, "down")
    said = a.bier("up", site.file, "--local", "bier0", "--metrics", 9279).err
    assert "cannot listen on 9279: Address already in use; free that port" in said
    assert "Address already in use" in a.findings(status=0)
    site.start([b])
    assert_served(PlainSender(a, GROUP), [PlainListener(b, GROUP)])
    taken.close()
    wait_for(lambda: probe(a, "/readyz")[0] == 200)
    assert "Address already in use" not in a.findings()


@pytest.mark.parametrize("local", ["bier0", "nic"])
@pytest.mark.parametrize("strict", ["all", "default"])
def test_a_read_only_proc_sys(site, local, strict):
    a, b = site.cluster([f"{A}/24", f"{B}/24"])
    binary = confined(site.file.parent, "mount --bind -o ro /proc/sys /proc/sys")
    for host in (a, b):
        host.ip("route add default dev eth0")
        host.sysctl(f"ipv4/conf/{strict}/rp_filter", 1)
    agents = [Agent(host, site.file, None, "--local", local, "--metrics", "9279", binary=binary) for host in (a, b)]
    for port, group in enumerate(FAMILIES.values(), 5000):
        assert_served(PlainSender(a, group, port), [PlainListener(b, group, port=port)])
    assert agents[1].log().count("/proc/sys is read-only") == 1
    assert "inet6" not in b.run("ip", "addr", "show", "bier0-a").out and not b.drops()
    if local == "bier0":
        b.sysctl("ipv4/conf/bier0/rp_filter", 1)
        assert_served(PlainSender(a, GROUP, 5002), [PlainListener(b, GROUP, port=5002)])
    assert probe(b, "/readyz")[0] == 200
    b.run(binary, "doctor")


@pytest.mark.parametrize("own_run", ["mount -t tmpfs tmpfs /run", "mount -t tmpfs -o ro tmpfs /run"])
def test_a_second_agent_is_refused_whatever_its_run_and_its_pids(site, own_run):
    [a] = site.cluster([f"{A}/24"])
    [first] = site.start([a])
    other = confined(site.file.parent, own_run, "unshare", "-pf", "--kill-child", "--mount-proc")
    for command in (["run", site.file], ["apply", site.file], ["detach"], ["down"], ["up", site.file]):
        said = a.run(other, *command, status=1).err
        assert "in another PID namespace" in said and "pid 0" not in said, command
    first.stop()
    Agent(a, site.file, binary=confined(site.file.parent, own_run))
    assert "an agent is already running here (pid " in a.bier("run", site.file, status=1).err


@pytest.mark.parametrize("lacking", [["NET_ADMIN"], ["NET_RAW"], ["SYS_ADMIN"], ["NET_ADMIN", "SYS_ADMIN"]], ids=str)
def test_root_is_told_which_capabilities_it_lacks(site, lacking):
    [a] = site.cluster([f"{A}/24"])
    less = ",".join(f"-{name.lower()}" for name in lacking)
    said = a.run("setpriv", "--bounding-set", less, BIER, "run", site.file, status=1).err
    assert "run as root" not in said and "--cap-add" in said and "veth module" not in said
    assert re.findall(r"CAP_(\w+)", said) == lacking
    assert not a.is_hooked("eth0") and "bier0-a" not in a.links()


def test_a_newcomer_with_a_newer_list_is_no_fault_of_this_host(site):
    a, b, c = site.cluster([f"{address}/24" for address in (A, B, C)])
    older = site.file.with_name("older.txt")
    older.write_text(f"{A}\n{B}\n")
    for host in (a, b):
        Agent(host, older, None, "--metrics", "9279")
    site.start([c])
    assert_served(PlainSender(a, GROUP), [PlainListener(b, GROUP)])
    wait_for(lambda: PlainSender(c, "224.0.0.251").send(b"hello") or "bad_source, some just now" in a.findings())
    assert f"{C} is to be a host" in a.findings(status=0, severity="warning")
    assert probe(a, "/readyz")[0] == 200
    a.bier("status")
