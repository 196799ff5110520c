"""BPF_PROG_TEST_RUN on the programs that a router has attached."""
import ctypes
import json
import os
import struct

LIBBPF = ctypes.CDLL("libbpf.so.1", use_errno=True)
XDP_PASS, XDP_REDIRECT = 2, 4
TC_UNSPEC, TC_SHOT, TC_STOLEN, TC_REDIRECT = 0xFFFFFFFF, 2, 4, 7
BPF_TCX_INGRESS, BPF_TCX_EGRESS = 46, 47
CHECK_THE_SUM = 4  # BPF_F_TEST_SKB_CHECKSUM_COMPLETE, from Linux 6.11: the run fails if the sum is wrong at its end


def tcx_programs(namespace, ifindex, hook):
    """Debian's tc and bpftool do not list these. A kernel without tcx refuses the query."""
    ids, count = (ctypes.c_uint * 64)(), ctypes.c_uint(64)
    with namespace.entered():
        refused = LIBBPF.bpf_prog_query(ifindex, hook, 0, None, ids, ctypes.byref(count))
    return [] if refused else ids[: count.value]


def tc_program(namespace, interface):
    """The id of the program that runs first on what the interface receives."""
    for number in tcx_programs(namespace, namespace.index(interface), BPF_TCX_INGRESS):
        return number
    filters = json.loads(namespace.run("tc", "-j", "filter", "show", "dev", interface, "ingress").out)
    return next(f["options"]["prog"]["id"] for f in filters if "options" in f)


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


def run_program(fd, frame, context=None, repeat=1, flags=0):
    """Returns the verdict, the frame as the program left it, and the nanoseconds per run."""
    out = ctypes.create_string_buffer(len(frame) + 4096)
    options = Options(
        sz=ctypes.sizeof(Options),
        data_in=frame,
        data_size_in=len(frame),
        repeat=repeat,
        flags=flags,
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
        self.tc_fd = self.open(tc_program(namespace, interface))
        # tcx has no verdict for a packet that a program has consumed.
        self.consumed = TC_REDIRECT if tcx_programs(namespace, self.index, BPF_TCX_INGRESS) else TC_STOLEN
        self.xdp_fd = self.open(namespace.links()[interface]["xdp"]["prog"]["id"])

    def open(self, number):
        fd = LIBBPF.bpf_prog_get_fd_by_id(number)
        self.namespace.stack.callback(os.close, fd)
        return fd

    def xdp(self, frame, repeat=1):
        with self.namespace.entered():
            return run_program(self.xdp_fd, frame, struct.pack("6I", 0, len(frame), 0, self.index, 0, 0), repeat)

    def tc(self, frame, repeat=1, flags=0):
        """Its copies are real: they leave by the router's interfaces."""
        with self.namespace.entered():
            return run_program(self.tc_fd, frame, struct.pack("40xI", self.index), repeat, flags)


def map_of(namespace, interface, name):
    """A descriptor of one of the maps of the router on that interface."""
    program = json.loads(namespace.run("bpftool", "-j", "prog", "show", "id", tc_program(namespace, interface)).out)
    for number in program["map_ids"]:
        fd, info, size = LIBBPF.bpf_map_get_fd_by_id(number), ctypes.create_string_buffer(40), ctypes.c_uint(40)
        assert not LIBBPF.bpf_obj_get_info_by_fd(fd, info, ctypes.byref(size))
        if info.raw[24:].rstrip(b"\0").decode() == name:
            return fd, struct.unpack_from("I", info, 12)[0]
        os.close(fd)
    raise AssertionError(f"no map {name}")


def shorten_devmaps(namespace, interface, entries):
    """Each port set of that many entries loses one, as if the kernel had no memory for one copy."""
    portsets, _ = map_of(namespace, interface, "portsets")
    for slot in range(4096):
        number, info, size = ctypes.c_uint(), ctypes.create_string_buffer(40), ctypes.c_uint(40)
        if LIBBPF.bpf_map_lookup_elem(portsets, struct.pack("I", slot), ctypes.byref(number)):
            continue
        devmap = LIBBPF.bpf_map_get_fd_by_id(number)
        assert not LIBBPF.bpf_obj_get_info_by_fd(devmap, info, ctypes.byref(size))
        if struct.unpack_from("I", info, 16)[0] == entries:
            assert not LIBBPF.bpf_map_delete_elem(devmap, bytes(4))
        os.close(devmap)
    os.close(portsets)


def write_map(namespace, interface, name, value):
    """Replaces the first entry of an array."""
    fd, size = map_of(namespace, interface, name)
    assert not LIBBPF.bpf_map_update_elem(fd, bytes(4), value[:size].ljust(size, b"\0"), ctypes.c_uint64(0))
    os.close(fd)


def wipe_map(namespace, interface, name):
    """Zeroes every entry of an array."""
    fd, size = map_of(namespace, interface, name)
    zeros, key = bytes(size), 0
    while not LIBBPF.bpf_map_update_elem(fd, struct.pack("I", key), zeros, ctypes.c_uint64(0)):
        key += 1
    os.close(fd)
    assert key


def attach_first_by_tcx(namespace, interface, file, name, hook=BPF_TCX_INGRESS):
    """As another tool would. The program stays attached when its descriptor is closed."""
    LIBBPF.bpf_object__open_file.restype = LIBBPF.bpf_object__find_program_by_name.restype = ctypes.c_void_p
    loaded = ctypes.c_void_p(LIBBPF.bpf_object__open_file(str(file).encode(), None))
    assert not LIBBPF.bpf_object__load(loaded)
    fd = LIBBPF.bpf_program__fd(ctypes.c_void_p(LIBBPF.bpf_object__find_program_by_name(loaded, name.encode())))
    index, before = namespace.index(interface), 1 << 3
    with namespace.entered():
        assert not LIBBPF.bpf_prog_attach(fd, index, hook, before)
    LIBBPF.bpf_object__close(loaded)


def keys_in(namespace, interface, name):
    """How many a hash map has."""
    (fd, _), key, count = map_of(namespace, interface, name), ctypes.create_string_buffer(64), 0
    while not LIBBPF.bpf_map_get_next_key(fd, key if count else None, key):
        count += 1
    os.close(fd)
    return count
