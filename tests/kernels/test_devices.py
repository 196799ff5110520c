"""Devices that need a distribution's kernel or a virtual machine. Run by `make test-kernels`."""
import json
import random

import pytest

from support import wire
from support.rig import bier_in, bier_out, peer_mac, router_mac, star
from support.run import run


@pytest.fixture
def virtio(rig, stack):
    """The guest's NICs come in pairs, with the MAC addresses that the rig gives its veths."""
    net = rig(0)
    by_mac = {link["address"]: link["ifname"] for link in json.loads(run("ip", "-j", "link").out)}
    for name in ("eth0", "eth1", "eth2"):
        for namespace, mac in ((net.router, router_mac(name)), (net.peers, peer_mac(name))):
            spare = "nic" + mac[4] + mac[-1]
            run("ip", "link", "set", by_mac[mac], "name", spare)
            run("ip", "link", "set", spare, "netns", namespace.name)
            namespace.ip(f"link set {spare} name {name} up")
            stack.callback(namespace.ip, f"link set {name} down", f"link set {name} name {spare} netns 1")
    return net


def test_virtio_net(virtio, datapath):
    virtio.apply(star([[1], [2], [3]], own=4), datapath)
    listener = virtio.router.listen("239.1.1.1")
    for ids in ([2], [2, 3], [1, 2, 3, 4]):
        virtio.check([bier_in(ids)] * 20, [bier_out(f"eth{n - 1}", [n]) for n in ids if n != 4] * 20)
    assert len(listener.take(20)) == 20
    virtio.assert_path(datapath)


def test_virtio_net_with_jumbo_frames(virtio):
    for namespace in (virtio.router, virtio.peers):
        namespace.ip(*(f"link set eth{i} mtu 9000" for i in range(3)))
    virtio.apply(star([[1], [2], [3]]))
    for size in (100, 8900):
        payload = wire.udp("10.9.9.9", "239.1.1.1", random.Random(size).randbytes(size))
        virtio.check(
            [bier_in([2, 3], payload=payload)], [bier_out(f"eth{n - 1}", [n], payload=payload) for n in (2, 3)]
        )


def test_vlan_devices(rig):
    net, topology = rig(2), star([[1], [2], [3]], own=4)
    for namespace in (net.router, net.peers):
        namespace.ip(*(f"link add eth{i}.7 link eth{i} up type vlan id 7" for i in range(2)))
    topology["links"][0]["source_if"] = "eth0.7"
    topology["links"][2].update(source_if="eth1.7", target_mac=peer_mac("eth1"))
    assert "vlan device has no native XDP" in net.apply(topology, "xdp", status=1).err
    net.apply(topology)
    listener = net.router.listen("239.1.1.1")
    net.tap.send("eth0.7", bier_in([2, 3, 4]))
    got = net.tap.take(3)
    assert bier_out("eth1", [2]) in got and ("eth1.7", bier_out("eth1", [3])[1]) in got
    assert ("eth1.7", bier_out("eth1", [2])[1]) not in got and len(listener.take(1)) == 1
