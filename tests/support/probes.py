"""Asking an agent's metrics port, as a kubelet does."""


def probe(host, path, port=9279):
    """The status and the body, or (None, "") if nothing listens."""
    with host.socket() as sock:
        sock.settimeout(60)
        try:
            sock.connect(("127.0.0.1", port))
            sock.sendall(b"GET %s HTTP/1.0\r\n\r\n" % path.encode())
            head, _, body = sock.makefile("rb").read().decode().partition("\r\n\r\n")
        except ConnectionError:
            return None, ""
    return int(head.split()[1]) if head else None, body
