"""Containers as a network plugin without a bridge wires them: each on a veth of its own."""
import json
import os

from .net import connect
from .run import wait_for


def write_cluster(site, accesses, **keys):
    """For the hosts of Site.cluster(); each has its own `access`, or None."""
    addresses = [line.split()[0] for line in site.file.read_text().splitlines()]
    hosts = [{"address": address, **({"access": own} if own else {})} for address, own in zip(addresses, accesses)]
    site.file = site.file.with_name("cluster.json")
    site.file.write_text(json.dumps({"hosts": hosts, **keys}))


def add_pod(site, host, interface, number, name=None, mtu=1500):
    """Pods with the same number have the same addresses."""
    pod = site[name or f"{host}/{interface}"]
    connect(site[host], interface, pod, "eth0", mtu=mtu, gro=False)
    pod.ip(
        f"addr add 10.244.{number >> 8}.{number & 255}/16 dev eth0",
        f"addr add fd44::{number:x}/64 dev eth0 nodad",
        "route add default dev eth0",
    )
    return pod


def add_idle_links(host, far, numbers, prefix="pod"):
    """Their far ends are all in one namespace, which is much quicker."""
    host.ip(*(f"link add {prefix}{n} up type veth peer name far{n} netns {far.name}" for n in numbers))
    far.ip(*(f"link set far{n} up" for n in numbers))


def served(host):
    """The access interfaces, each with its network or None."""
    return {port["name"]: port.get("network") for port in host.json("show")["interfaces"] if port["role"] == "access"}


def wait_until_served(host, interface, network=None, seconds=20):
    wait_for(lambda: served(host).get(interface, False) == network, seconds)


def cpu_seconds(agent):
    """Unlike the time that passes, this hardly depends on the machine's load."""
    tasks = f"/proc/{agent.process.pid}/task"
    return sum(int(open(f"{tasks}/{task}/schedstat").read().split()[0]) for task in os.listdir(tasks)) / 1e9
