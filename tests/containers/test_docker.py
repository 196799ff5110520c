"""The image under Docker, from the Compose file, by the manual's commands."""
import json
import re

import pytest
import yaml

from support.run import ROOT, wait_for
from support.site import PlainListener, PlainSender, assert_served

pytestmark = pytest.mark.containers
GROUP = "239.1.1.1"
COMPOSE_FILE = (ROOT / "packaging/compose.yaml").read_text()
IMAGE = yaml.safe_load(COMPOSE_FILE)["services"]["agent"]["image"]


def compose(node, *argv, **options):
    return node.run("docker-compose", "-f", node.write("/root/bier/compose.yaml", COMPOSE_FILE), *argv, **options)


def health(node):
    return json.loads(node.run("docker", "inspect", "bier_agent_1").out)[0]["State"]["Health"]["Status"]


def start_container(node, name, *options):
    node.run("docker", "run", "-d", "--name", name, *options, "--entrypoint", "busybox", IMAGE, "sleep", 1200)
    return node.network_of("docker", name)


def test_the_compose_file(nodes):
    manual = (ROOT / "docs/containers.md").read_text()
    [file] = re.findall(r"```yaml\n(# /etc/bier/bier.yaml.*?)```", manual, re.S)
    first, second = cluster = nodes(2)
    for n, node in enumerate(cluster, 1):
        node.with_docker(f"--bip=172.17.{n}.1/24")
        node.write("/etc/bier/bier.yaml", file.replace("10.20.0.1", "10.20.0."))
        compose(node, "up", "-d")
    wait_for(lambda: health(first) == health(second) == "healthy", 120)
    containers = [start_container(first, "one"), start_container(second, "two"), start_container(second, "three")]
    second.run("docker", "network", "create", "--internal", "private")
    outsider = PlainListener(start_container(second, "four", "--network", "private"), GROUP)
    listeners = [PlainListener(place, GROUP) for place in (*containers, second.net)]
    for sender in containers[0], containers[1], first.net:
        assert_served(PlainSender(sender, GROUP), listeners, size=1400)
    assert not outsider.take()
    compose(second, "exec", "-T", "agent", "bier", "doctor")

    other = ["docker", "run", "--rm", "--network=host", "-v", "/etc/bier:/etc/bier:ro"]
    rights = ["--cap-add=NET_ADMIN", "--cap-add=SYS_ADMIN"]
    said = first.run(*other, *rights, IMAGE, "run", "/etc/bier/bier.yaml", status=1).err
    assert "already running here (in another PID namespace" in said

    compose(first, "down")
    assert first.net.is_hooked("eth0")
    assert "lacks CAP_NET_ADMIN, CAP_SYS_ADMIN" in first.run(*other, IMAGE, "down", status=1).err
    assert "are removed" in compose(first, "run", "--rm", "-T", "agent", "down").out
    links = first.net.links()
    assert not [name for name in links if name.startswith("bier") or first.net.is_hooked(name)]
