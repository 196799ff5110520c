"""A DNS server in a test's own namespace, and a bier that knows no other."""
import ipaddress
import select
import socket
import struct
import threading

from .run import confined

SERVER = "10.20.255.53"
A, AAAA, TRUNCATED = 1, 28, 0x200
CODES = {"fail": 2, "unknown": 3, "refuse": 5}


class DnsServer:
    """`names` has each name's addresses. `mode` may be "silent", "garbage" or a key of CODES."""

    def __init__(self, site, **names):
        switch = site["switch"]
        switch.ip(f"addr add {SERVER}/16 dev br0")
        self.names = {f"{name}.example.test": list(addresses) for name, addresses in names.items()}
        self.mode, self.queries, self.stopped = None, 0, False
        self.udp, self.tcp = switch.socket(socket.AF_INET, socket.SOCK_DGRAM), switch.socket()
        for sock in (self.udp, self.tcp):
            sock.bind((SERVER, 53))
        self.tcp.listen()
        thread = threading.Thread(target=self.serve)
        thread.start()
        site.stack.callback(thread.join)
        site.stack.callback(setattr, self, "stopped", True)
        settings = site.file.with_name("resolv.conf")
        settings.write_text(f"nameserver {SERVER}\nsearch svc.example.test example.test\noptions ndots:5\n")
        self.bier = confined(site.file.parent, f"mount --bind {settings} /etc/resolv.conf")

    def __getitem__(self, name):
        return self.names[f"{name}.example.test"]

    def answer(self, query, longest):
        self.queries += 1
        labels, at = [], 12
        while query[at]:
            labels.append(query[at + 1 : at + 1 + query[at]].decode().lower())
            at += 1 + query[at]
        [kind], question = struct.unpack_from("!H", query, at + 1), query[12 : at + 5]
        known = self.names.get(".".join(labels))
        code = CODES.get(self.mode, 0 if known is not None else CODES["unknown"])
        addresses = [] if code else [ipaddress.ip_address(text).packed for text in known]
        records = [
            struct.pack("!HHHIH", 0xC00C, kind, 1, 3600, len(address)) + address
            for address in addresses
            if len(address) == {A: 4, AAAA: 16}.get(kind)
        ]
        if 12 + len(question) + sum(map(len, records)) > longest:
            code, records = code | TRUNCATED, []
        if self.mode == "garbage":
            records = [b"\xc0\xff\xff"]
        return query[:2] + struct.pack("!HHHHH", 0x8580 | code, 1, len(records), 0, 0) + question + b"".join(records)

    def serve_client(self, client):
        size = int.from_bytes(client.recv(2, socket.MSG_WAITALL), "big")
        if size:
            reply = self.answer(client.recv(size, socket.MSG_WAITALL), 65535)
            client.sendall(struct.pack("!H", len(reply)) + reply)
        return size

    def serve(self):
        clients = []
        while not self.stopped:
            for sock in select.select([self.udp, self.tcp, *clients], [], [], 0.1)[0]:
                if sock is self.tcp:
                    clients.append(sock.accept()[0])
                elif sock is self.udp:
                    query, sender = sock.recvfrom(4096)
                    reply = self.answer(query, 512)
                    if self.mode != "silent":
                        sock.sendto(reply, sender)
                else:
                    try:
                        is_open = self.serve_client(sock)
                    except ConnectionError:
                        is_open = False
                    if not is_open:
                        clients.remove(sock)
                        sock.close()
        for sock in clients:
            sock.close()
