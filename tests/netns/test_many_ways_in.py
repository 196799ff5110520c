"""`ways_in` at its limit of flows: the oldest are forgotten, and nothing is lost."""
import collections
import ctypes
import os
import socket
import time

from support import wire
from support.bpf import LIBBPF, map_of
from support.forgery import TUNNEL_PORT, bier_packet
from support.lab import on_one_cpu
from support.net import send_frame

GROUP, LIMIT = "239.1.1.1", 16384
HELD_BACK = 128  # free entries that the kernel keeps for a CPU, and takes back from the oldest flows
MOST_LAG = 0.1  # a little less than the program's


def remembered(host):
    (fd, _), key, count = map_of(host, "eth0", "ways_in"), ctypes.create_string_buffer(32), 0
    while not LIBBPF.bpf_map_get_next_key(fd, key if count else None, key):
        count += 1
    os.close(fd)
    return count


def test_each_flow_arrives_once_below_and_above_the_limit(site):
    host, other = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    host.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    other.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    site["switch"].ip("link set to1 nomaster")
    host.apply({"hosts": ["10.20.0.1", "10.20.0.2"], "local": "nic"}, "10.20.0.1")
    listener, link = host.listen(GROUP, "eth0"), site["switch"].socket(socket.AF_PACKET, socket.SOCK_RAW)
    mac = wire.mac(host.links()["eth0"]["address"])

    def send_by_both_ways(flows):
        stalled = set()
        with site["switch"].entered(), on_one_cpu():
            for n in flows:
                packet = wire.udp(f"10.99.{n >> 8}.{n & 255}", GROUP, b"%d" % n, summed=False)
                tunnel = wire.udp("10.20.0.2", "10.20.0.1", bier_packet([1], 2, packet), (49152, TUNNEL_PORT), False)
                ways, began = [(wire.group_mac(GROUP), packet), (mac, tunnel)], time.monotonic()
                for to, data in ways[:: 1 if n % 2 else -1]:
                    send_frame(link, "to1", wire.ether(to, b"\2other", wire.IPV4) + data)
                if time.monotonic() - began > MOST_LAG:
                    stalled.add(n)
        got = collections.Counter(map(int, listener.take(len(flows))))
        assert set(got) == set(flows) and {n for n in got if got[n] > 1} <= stalled

    below = LIMIT - 2 * HELD_BACK
    send_by_both_ways(range(below))
    assert below <= remembered(host) <= LIMIT
    send_by_both_ways(range(below, LIMIT + 1000))
    assert below <= remembered(host) <= LIMIT
    send_by_both_ways(range(100))
    assert not host.drops()
