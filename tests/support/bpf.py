"""BPF_PROG_TEST_RUN on the programs that a router has attached."""
import ctypes
import json
import os
import struct

LIBBPF = ctypes.CDLL("libbpf.so.1", use_errno=True)
XDP_PASS, XDP_REDIRECT = 2, 4
TC_UNSPEC, TC_SHOT, TC_STOLEN = 0xFFFFFFFF, 2, 4


class Options(ctypes.Structure):
    """struct bpf_test_run_opts"""

    _fields_ = [
        ("sz", ctypes.c_size_t),
        ("data_in", ctypes.c_char_p),
        ("data_out", ctypes.c_char_p),
        ("data_size_in", ctypes.c_uint),
        ("data_size_out", ctypes.c_uint),
        ("ctx_in", ctypes.c_char_p),
        ("ctx_out", ctypes.c_char_p),
        ("ctx_size_in", ctypes.c_uint),
        ("ctx_size_out", ctypes.c_uint),
        ("retval", ctypes.c_uint),
        ("repeat", ctypes.c_int),
        ("duration", ctypes.c_uint),
        ("flags", ctypes.c_uint),
    ]


def run_program(fd, frame, context=None, repeat=1):
    """Returns the verdict, the frame as the program left it, and the nanoseconds per run."""
    out = ctypes.create_string_buffer(len(frame) + 4096)
    options = Options(
        sz=ctypes.sizeof(Options),
        data_in=frame,
        data_size_in=len(frame),
        repeat=repeat,
        data_out=ctypes.cast(out, ctypes.c_char_p),
        data_size_out=len(out),
        ctx_in=context,
        ctx_size_in=len(context or b""),
    )
    error = LIBBPF.bpf_prog_test_run_opts(fd, ctypes.byref(options))
    assert not error, os.strerror(-error)
    return options.retval, out.raw[: options.data_size_out], options.duration


class Programs:
    def __init__(self, namespace, interface="eth0"):
        self.namespace, self.index = namespace, namespace.index(interface)
        filters = json.loads(namespace.run("tc", "-j", "filter", "show", "dev", interface, "ingress").out)
        self.tc_fd = self.open(next(f["options"]["prog"]["id"] for f in filters if "options" in f))
        self.xdp_fd = self.open(namespace.links()[interface]["xdp"]["prog"]["id"])

    def open(self, number):
        fd = LIBBPF.bpf_prog_get_fd_by_id(number)
        self.namespace.stack.callback(os.close, fd)
        return fd

    def xdp(self, frame, repeat=1):
        with self.namespace.entered():
            return run_program(self.xdp_fd, frame, struct.pack("6I", 0, len(frame), 0, self.index, 0, 0), repeat)

    def tc(self, frame, repeat=1):
        """Its copies are real: they leave by the router's interfaces."""
        with self.namespace.entered():
            return run_program(self.tc_fd, frame, struct.pack("40xI", self.index), repeat)
