"""BI6 packets, built from the draft's figures."""
import ipaddress

from . import wire
from .rig import give_prefixes, star

SOURCE = "2001:db8::2"  # N0's prefix


class Layout:
    def __init__(self, length=48, function_bits=0, argument_bits=0, bsl=None):
        self.low = function_bits + argument_bits
        self.srh, self.bsl = bsl is not None, bsl or 128 - length - self.low
        self.locators = [0xFD << 120 | (si + 1) << (128 - length) for si in range(2)]
        self.subdomain = {
            "encap": "bi6",
            **({"bsl": bsl} if bsl else {}),
            "bi6": {
                "locators": [str(ipaddress.IPv6Network((n, length))) for n in self.locators],
                "bitstring": "srh" if bsl else "address",
                "function_bits": function_bits,
                "argument_bits": argument_bits,
            },
        }

    def packet(
        self,
        bits,
        si=0,
        low=0,
        path=(),
        reduced=False,
        tlvs=b"",
        source=SOURCE,
        payload=wire.PAYLOAD,
        protocol=4,
        **fields
    ):
        """`path` is the SIDs still to visit, in order."""
        sid = (self.locators[si] | low | (0 if self.srh else bits << self.low)).to_bytes(16, "big")
        if not (self.srh or path or tlvs):
            return wire.ip(source, sid, protocol, payload, **fields)
        string = bits.to_bytes(self.bsl // 8, "big") if self.srh else b""
        entries = string + sid + b"".join(reversed(path[reduced:]))
        header = wire.srh(protocol, entries, len(string) // 16 + len(path), int(self.srh), tlvs)
        return wire.ip(source, path[0] if path else sid, 43, header + payload, **fields)

    def topology(self, ids, **keys):
        return give_prefixes(star(ids, **keys, **self.subdomain), v6=True)
