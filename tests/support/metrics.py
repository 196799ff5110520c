"""An agent's metrics, and Prometheus's own checker."""
import re

from .run import ROOT, run

PORT = 9279
RULES = ROOT / "packaging/bier-alerts.yml"


def promtool(*argv, **options):
    return run(ROOT / "build/daemons/usr/bin/promtool", *argv, **options)


def scrape(host):
    with host.socket() as sock:
        sock.settimeout(60)
        sock.connect(("127.0.0.1", PORT))
        sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return sock.makefile("rb").read().decode().split("\r\n\r\n", 1)[1]


def samples(host):
    """By the name and labels, as they are printed but for the "bier_"."""
    return {name: int(value) for name, value in re.findall(r"^bier_(.*) (\d+)$", scrape(host), re.M)}
