"""Packets in another's name, for the tests of what bier refuses. They stay in the test's own namespaces."""
import contextlib
import os
import socket
import struct

from . import wire

NOBODY = 65534
TUNNEL_PORT = 6635
LEAVE, JOIN = 3, 4


def bier_packet(to, sender, payload=wire.PAYLOAD, mpls=True, **fields):
    """From the BIER header on, as a cluster's host with the BFR-id `sender` makes it for the BFR-ids `to`."""
    return wire.header(wire.default_id(), wire.bits_of(to), mpls=mpls, bfir=sender, **fields) + payload


@contextlib.contextmanager
def as_nobody():
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


def users_socket(namespace, like):
    """A UDP socket of the user nobody, in the family of the address `like`."""
    with namespace.entered(), as_nobody():
        sock = socket.socket(socket.AF_INET6 if ":" in like else socket.AF_INET, socket.SOCK_DGRAM)
    return namespace.stack.enter_context(sock)


def send_as_root(host, source, to, address, packet):
    """A tunnel packet as bier itself would put it on the wire of Site.cluster(), for the host `to`."""
    own, far = (wire.mac(place.links()["eth0"]["address"]) for place in (host, to))
    ethertype = wire.IPV6 if ":" in source else wire.IPV4
    frame = wire.ether(far, own, ethertype) + wire.udp(source, address, packet, (49152, TUNNEL_PORT), ttl=255)
    with host.entered():
        host.socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(frame, ("eth0", ethertype))


def report(bfr_id, kind, group):
    """An IGMPv3 report of the overlay, with one record."""
    extension = struct.pack("!HHBBH", 65534, 4, 0, 0, bfr_id)
    body = b"\x80\0\0\1" + bytes([kind, 0, 0, 0]) + wire.address(group) + extension
    return wire.ip("192.0.0.8", "239.255.177.2", 2, b"\x22\0" + wire.checksum(b"\x22\0" + body) + body)
