"""The manifest's own pod under `podman kube play`. The test does the part of the API server and the kubelet."""
import copy
import json
import time

import pytest
import yaml

from support.lab import datagram_stream, numbers
from support.probes import probe
from support.run import ROOT, wait_for
from support.site import FAMILIES, PlainListener, PlainSender, assert_served, wait_for_delivery

pytestmark = pytest.mark.containers
GROUP = FAMILIES["v4"]


def manifest(name):
    return {item["kind"]: item for item in yaml.safe_load_all((ROOT / "packaging" / name).read_text())}


BIER, REMOVAL = manifest("kubernetes.yaml"), manifest("kubernetes-remove.yaml")
TEMPLATE = BIER["DaemonSet"]["spec"]["template"]
[AGENT] = TEMPLATE["spec"]["containers"]
SERVICE = "{name}.{namespace}.svc.cluster.local".format(**BIER["Service"]["metadata"])


def state_of(node, container):
    return json.loads(node.run("podman", "inspect", f"bier-{container}").out)[0]["State"]


def play(node, objects):
    """Podman takes a Pod, and no DaemonSet. Requests are for a scheduler, and the nodes have no memory controller."""
    template = copy.deepcopy(objects["DaemonSet"]["spec"]["template"])
    template["spec"]["containers"][0].pop("resources", None)
    pod = {"apiVersion": "v1", "kind": "Pod", **template, "metadata": {**template["metadata"], "name": "bier"}}
    pod["spec"]["restartPolicy"] = "Never"  # or Podman 4.3 runs the init containers again and again
    node.run("podman", "kube", "play", "-", stdin=yaml.safe_dump_all([BIER["ConfigMap"], pod]))


def delete_pod(node):
    node.run("podman", "pod", "stop", "bier")
    assert state_of(node, "agent")["ExitCode"] == 0
    # For want of that controller, Podman has written plain files there, which it cannot remove.
    node.run("find", "/sys/fs/cgroup/memory", "-fstype", "tmpfs", "-type", "f", "-delete")
    node.run("podman", "pod", "rm", "bier")
    node.run("podman", "volume", "prune", "-f")


def log_of(node):
    return node.run("podman", "logs", "bier-agent").err


def passes(node, kind):
    request = AGENT[f"{kind}Probe"]["httpGet"]
    assert request["host"] == "127.0.0.1"
    return probe(node.net, request["path"], request["port"])[0] == 200


def wiring(kind, n):
    """The bridge plugin is what flannel delegates to, and ptp gives routed links, as Calico has."""
    ranges = [[{"subnet": f"10.244.{n}.0/24"}], [{"subnet": f"fd44:{n}::/64"}]]
    ipam = {"type": "host-local", "ranges": ranges, "routes": [{"dst": "0.0.0.0/0"}, {"dst": "::/0"}]}
    return [{"type": kind, "ipam": ipam, **({"bridge": "cni0", "isGateway": True} if kind == "bridge" else {})}]


def start_pod(node, name):
    """In a namespace of the same name."""
    idle = ["--entrypoint", "busybox", AGENT["image"], "sleep", 1200]
    namespace = f"CNI_ARGS=K8S_POD_NAMESPACE={name}"  # which Podman hands on to the plugins
    node.run("env", namespace, "podman", "run", "-d", "--name", name, "--network", "pods", *idle)
    return node.network_of("podman", name)


def addresses(count):
    return [f"10.20.0.{n}" for n in range(1, count + 1)]


def test_the_objects_fit_each_other():
    labels = TEMPLATE["metadata"]["labels"]
    assert BIER["Service"]["spec"]["selector"] == BIER["DaemonSet"]["spec"]["selector"]["matchLabels"] == labels
    assert BIER["Service"]["spec"]["clusterIP"] == "None" and BIER["Service"]["spec"]["publishNotReadyAddresses"]
    assert all(item["metadata"] == BIER["Service"]["metadata"] for item in [*BIER.values(), *REMOVAL.values()])
    assert REMOVAL["DaemonSet"]["spec"]["selector"] == BIER["DaemonSet"]["spec"]["selector"]


def test_one_manifest_gives_every_pod_multicast(site, nodes, publish):
    first, second, third = cluster = nodes(3)
    for n, (node, kind) in enumerate(zip(cluster, ("bridge", "ptp", "bridge")), 1):
        node.with_podman(wiring(kind, n))
    pods = [start_pod(first, "early")]
    publish(SERVICE, [])
    for node in cluster:
        play(node, BIER)
        wait_for(lambda: passes(node, "liveness"))
        assert not passes(node, "readiness")
    publish(SERVICE, addresses(2))
    wait_for(lambda: passes(first, "readiness") and passes(second, "readiness"), 60)
    pods += [start_pod(first, "late"), start_pod(second, "one"), start_pod(second, "two")]
    pods += [site.host(name, "H2", name) for name in ("cali12345678901", "lxc123456789012", "eni12345678901")]
    for pod in pods[-3:]:
        pod.ip("route add default dev eth0")
    for port, group in enumerate(FAMILIES.values(), 5000):
        listeners = [PlainListener(place, group, port=port) for place in (*pods, second.net)]
        for sender in pods[0], pods[2]:
            assert_served(PlainSender(sender, group, port), listeners, size=1400)

    assert passes(third, "liveness") and not passes(third, "readiness")
    newcomer, source = PlainListener(start_pod(third, "new"), GROUP, port=5002), PlainSender(pods[0], GROUP, 5002)
    listed = time.monotonic()
    publish(SERVICE, addresses(3))
    wait_for_delivery(source, newcomer, seconds=60)
    print(f"a new node was served after {time.monotonic() - listed:.1f} s")
    for node in cluster:
        assert passes(node, "readiness")
        node.run("podman", "exec", "bier-agent", "bier", "doctor")
        node.run("podman", "exec", "bier-agent", "bier", "ping", "--timeout", 10)

    publish(SERVICE, addresses(2))
    wait_for(lambda: "no longer has this host's 10.20.0.3" in third.net.findings())
    wait_for(lambda: time.sleep(2) or "10.20.0.3" not in first.net.bier("show").out, 90)
    assert_served(source, [PlainListener(pods[2], GROUP, port=5002)])


def test_a_pod_is_replaced_without_loss_and_bier_is_then_removed(nodes, publish):
    first, second = cluster = nodes(2)
    publish(SERVICE, addresses(2))
    pods = [start_pod(node.with_podman(wiring("bridge", n)), "app") for n, node in enumerate(cluster, 1)]
    before = [set(node.net.links()) for node in cluster]
    for node in cluster:
        play(node, BIER)
    source, listener = PlainSender(pods[0], GROUP), PlainListener(pods[1], GROUP)
    wait_for_delivery(source, listener, seconds=60)
    with datagram_stream(source, pause=0.01) as stream:
        delete_pod(second)
        publish(SERVICE, addresses(1))
        time.sleep(20)  # the new image is being pulled
        play(second, BIER)
        wait_for(lambda: passes(second, "readiness") and "no longer has this host" in log_of(second), 60)
        publish(SERVICE, addresses(2))
        wait_for(lambda: "follow DNS again" in log_of(second))
    assert numbers(listener, stream.sent) == list(range(stream.sent))

    for node, links in zip(cluster, before):
        delete_pod(node)
        assert node.net.is_hooked("eth0") and node.net.is_hooked("cni0")
        play(node, REMOVAL)
        assert state_of(node, "done")["Running"]
        assert set(node.net.links()) == links and not any(map(node.net.is_hooked, links))


def test_the_patch_installs_the_plugin_that_keeps_namespaces_apart(nodes, publish):
    patched = copy.deepcopy(BIER)
    spec = patched["DaemonSet"]["spec"]["template"]["spec"]
    patch = yaml.safe_load((ROOT / "packaging/kubernetes-cni.yaml").read_text())
    for key, items in patch["spec"]["template"]["spec"].items():
        spec[key] = spec.get(key, []) + items
    first, second = cluster = nodes(2)
    publish(SERVICE, addresses(2))
    for n, node in enumerate(cluster, 1):
        node.run("mkdir", "-p", "/opt/cni/bin")
        play(node.with_podman(wiring("ptp", n)), patched)
        node.chain([*wiring("ptp", n), {"type": "bier"}])
    delete_pod(first)
    play(first, patched)
    assert len(first.run("ls", "/opt/cni/bin/bier.d").out.split()) == 1
    # The plugin needs nothing of the node's.
    first.run("sh", "-c", "mkdir -p /root/bare/opt && cp -a /opt/cni /root/bare/opt")
    assert first.run("chroot", "/root/bare", "/opt/cni/bin/bier", "--version").out.startswith("bier ")

    senders = {name: PlainSender(start_pod(first, name), GROUP) for name in ("red", "blue")}
    listeners = {name: PlainListener(start_pod(second, name), GROUP) for name in senders}
    on_the_node = PlainListener(second.net, GROUP)
    for name, other in ("red", "blue"), ("blue", "red"):
        listeners[other].take()
        assert_served(senders[name], [listeners[name]])
        assert not listeners[other].take() and not on_the_node.take()
