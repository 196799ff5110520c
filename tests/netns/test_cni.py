"""bier as a chained CNI plugin, called as a runtime calls it."""
import json
import os
import signal

import pytest

from support.pods import add_pod, served, wait_until_served, write_cluster
from support.run import BIER, run
from support.site import PlainListener, PlainSender, arrivals, assert_served

GROUP = "239.1.1.1"
RESULT = {"cniVersion": "1.0.0", "interfaces": [{"name": "eth0"}], "ips": [{"address": "10.244.0.1/16"}]}


def call(host, pod, command="ADD", namespace="red", status=0, **keys):
    variables = {
        "CNI_COMMAND": command,
        "CNI_CONTAINERID": "1",
        "CNI_NETNS": f"/run/netns/{pod.name}",
        "CNI_IFNAME": "eth0",
        "CNI_ARGS": "IgnoreUnknown=1;" + f"K8S_POD_NAMESPACE={namespace};" * bool(namespace) + "K8S_POD_NAME=a",
    }
    config = {"cniVersion": "1.0.0", "name": "pods", "type": "bier", "prevResult": RESULT, **keys}
    out = host.run(BIER, stdin=config, env={**os.environ, **variables}, status=status).out
    return out and json.loads(out)


def test_each_namespace_is_a_network(site):
    """The first pod is there before its agent."""
    hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    write_cluster(site, [None, None], access=["cali*"])
    pods = {"first": add_pod(site, "H1", "cali1", 1)}
    assert call(hosts[0], pods["first"]) == RESULT
    site.start(hosts)
    for n, (namespace, keys) in enumerate([("red", {}), ("default", {}), ("other", {"network": "red"})], 2):
        pods[namespace] = add_pod(site, "H2", f"cali{n}", n)
        wait_until_served(hosts[1], f"cali{n}")
        call(hosts[1], pods[namespace], namespace=namespace, **keys)
        assert served(hosts[1])[f"cali{n}"] == keys.get("network", namespace)
    outsiders = [PlainListener(place, GROUP) for place in (pods["default"], hosts[1])]
    assert_served(PlainSender(pods["first"], GROUP), [PlainListener(pods[name], GROUP) for name in ("red", "other")])
    assert [listener.take() for listener in outsiders] == [[], []]
    assert_served(PlainSender(hosts[0], GROUP), outsiders[1:])
    assert arrivals(PlainSender(hosts[0], GROUP), outsiders[0], expected=0) == 0
    assert call(hosts[1], pods["red"], "CHECK") == call(hosts[1], pods["red"], "DEL") == ""
    assert "alias" in call(hosts[1], pods["red"], "CHECK", "blue", status=1)["msg"]


def test_a_pod_is_not_started_in_the_wrong_network(site):
    [host] = site.cluster(["10.20.0.1/24"])
    write_cluster(site, [[{"name": "lxc*", "network": "blue"}, "cali*"]])
    [agent] = site.start([host])
    named, plain = add_pod(site, "H1", "lxc1", 1), add_pod(site, "H1", "cali2", 2)
    wait_until_served(host, "lxc1", "blue")
    wait_until_served(host, "cali2")
    assert 'puts lxc1 in the network "blue"' in call(host, named, status=1)["msg"]
    agent.process.send_signal(signal.SIGSTOP)
    assert call(host, plain, status=1)["code"] == 11
    agent.process.send_signal(signal.SIGCONT)
    assert call(host, plain) == RESULT


@pytest.mark.parametrize(
    "change,keys,code,words",
    [
        (["link add cni0 up type bridge", "link set veth1 master cni0"], {}, 7, "the pods on cni0 hear each other"),
        (["link del veth1"], {}, 100, "no interface eth0"),
        ([], {"namespace": None}, 7, "K8S_POD_NAMESPACE"),
        ([], {"namespace": "a" * 64}, 7, "1 to 63"),
        ([], {"network": "two words"}, 7, "1 to 63"),
        ([], {"domain": 256}, 7, "0 to 255"),
        ([], {"prevResult": None}, 7, "after the plugin"),
        ([], {"cniVersion": "0.2.0"}, 1, "0.3.0"),
        ([], {"command": "OTHER"}, 4, "CNI_COMMAND"),
    ],
)
def test_what_is_refused_changes_nothing(site, change, keys, code, words):
    pod = add_pod(site, "H1", "veth1", 1)
    site["H1"].ip(*change)
    error = call(site["H1"], pod, status=1, **keys)
    assert error["code"] == code and words in error["msg"]
    assert not any("ifalias" in link for link in site["H1"].links().values())


def test_it_tells_its_versions():
    out = run(BIER, stdin={"cniVersion": "0.4.0"}, env={**os.environ, "CNI_COMMAND": "VERSION"}).out
    assert {"0.3.1", "0.4.0", "1.0.0"} <= set(json.loads(out)["supportedVersions"])
