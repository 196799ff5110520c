"""Nodes that run container engines. Each has its own network, mounts, processes and control groups."""
import json
import pathlib
import subprocess

import pytest

from support.net import Namespace, unique_name
from support.run import ROOT, run, wait_for

DAEMONS, IMAGE = ROOT / "build/daemons", ROOT / "build/bier-image.tar"
LIFETIME = 1200
CONTROLLERS = "blkio", "cpu", "cpuacct", "cpuset", "devices", "freezer", "pids"
DNS_SERVER = "10.20.255.53"

# The packages that scripts/packages unpacked appear where they would be installed. What an engine
# writes goes with the namespace, and so does every process that it starts.
BOOT = """
hostname "$1"
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p /run/layers/etc /run/layers/etc.work
mount -t overlay overlay /etc -o lowerdir=/etc,upperdir=/run/layers/etc,workdir=/run/layers/etc.work
mount -t overlay overlay /usr -o lowerdir="$2/usr:/usr"
for folder in /var/lib /var/cache /var/log /var/tmp /opt /root /dev/shm; do mount -t tmpfs tmpfs $folder; done
umount -R /sys/fs/cgroup
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /sys/fs/cgroup
for hierarchy in $4; do
    mkdir /sys/fs/cgroup/$hierarchy
    mount -t cgroup -o $hierarchy cgroup /sys/fs/cgroup/$hierarchy
done
rm -rf /etc/resolv.conf /etc/hosts /etc/bier /etc/cni /etc/containers /etc/docker
echo "127.0.0.1 localhost" >/etc/hosts
mount --make-rshared /
echo booted
exec catatonit -- sleep "$3"
"""
# As a kubelet writes it for a pod of kube-system.
RESOLV_CONF = f"""nameserver {DNS_SERVER}
search kube-system.svc.cluster.local svc.cluster.local cluster.local
options ndots:5
"""
CONTAINERS_CONF = """[containers]
pids_limit = 0
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "cni"
cni_plugin_dirs = ["/usr/lib/cni", "/opt/cni/bin"]
"""
STORAGE_CONF = '[storage]\ndriver = "vfs"\nrunroot = "/run/containers"\ngraphroot = "/var/lib/containers"\n'


def own_control_groups(stack):
    """One below the test's own in each hierarchy. In a version 2 group of that kind, Podman 4.3 starts no pod."""
    groups = {}
    for line in pathlib.Path("/proc/self/cgroup").read_text().split():
        _, hierarchy, ours = line.split(":", 2)
        if hierarchy.split(",")[0] not in CONTROLLERS:
            continue
        group = groups[hierarchy] = pathlib.Path(f"/sys/fs/cgroup/{hierarchy}{ours}/{unique_name()}")
        group.mkdir()
        stack.callback(wait_for, lambda group=group: not run("find", group, "-type", "d", "-delete", status=None).err)
        for name in ("cpuset.cpus", "cpuset.mems") if hierarchy == "cpuset" else ():
            (group / name).write_text((group.parent / name).read_text())
    assert groups, "these tests need version 1 of control groups: boot with systemd.unified_cgroup_hierarchy=0"
    return groups


class Node:
    def __init__(self, net, name):
        self.net, groups = net, own_control_groups(net.stack)
        joins = "".join(f"echo $$ >{group}/cgroup.procs; " for group in groups.values())
        self.join = ["sh", "-ec", joins + 'exec "$@"', "-"]
        unshare = ["unshare", "-mupiC", "--fork", "--kill-child", "--mount-proc"]
        boot = ["sh", "-ec", BOOT, "-", name, DAEMONS, LIFETIME, " ".join(groups)]
        outer = net.start(*self.join, *unshare, *boot, stdout=subprocess.PIPE)
        net.stack.callback(outer.stdout.close)
        assert outer.stdout.readline() == b"booted\n"
        self.pid = int(pathlib.Path(f"/proc/{outer.pid}/task/{outer.pid}/children").read_text())
        self.root = pathlib.Path(f"/proc/{self.pid}/root")
        self.write("/etc/resolv.conf", RESOLV_CONF)

    def write(self, path, content):
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def command(self, *argv):
        """With none of the caller's environment, which may name another engine or a proxy."""
        enter = ["nsenter", "-t", self.pid, "-m", "-u", "-p", "-i", "-n", "-C"]
        plain = ["env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root"]
        return [*self.join, *enter, *plain, *argv]

    def run(self, *argv, **options):
        return run(*self.command(*argv), **options)

    def chain(self, cni_plugins):
        self.write("/etc/cni/net.d/10-pods.conflist", {"cniVersion": "1.0.0", "name": "pods", "plugins": cni_plugins})

    def with_podman(self, cni_plugins):
        self.write("/etc/containers/containers.conf", CONTAINERS_CONF)
        self.write("/etc/containers/storage.conf", STORAGE_CONF)
        self.write("/etc/containers/policy.json", {"default": [{"type": "insecureAcceptAnything"}]})
        self.chain(cni_plugins)
        self.run("podman", "load", stdin=IMAGE.read_bytes())
        return self

    def with_docker(self, *options):
        log = self.net.stack.enter_context(open(self.root / "var/log/docker.log", "w"))
        daemon = self.command("dockerd", "--storage-driver=vfs", *options)
        self.net.start(*daemon, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_for(lambda: not self.run("docker", "version", status=None).returncode, 120)
        self.run("docker", "load", stdin=IMAGE.read_bytes())
        return self

    def network_of(self, engine, container):
        """For the test's own sockets."""
        pid = int(self.run(engine, "inspect", "--format", "{{.State.Pid}}", container).out)
        return Namespace(self.net.stack, f"../..{self.root}/proc/{pid}/ns/net")


@pytest.fixture
def nodes(site):
    """Makes that many, on a network that carries no multicast, with the rp_filter of many distributions."""

    def make(count):
        hosts = site.cluster([f"10.20.0.{n}/16" for n in range(1, count + 1)])
        site["switch"].ip(f"addr add {DNS_SERVER}/16 dev br0")
        for host in hosts:
            host.ip(f"route add default via {DNS_SERVER}")
            host.sysctl("ipv4/conf/default/rp_filter", 1)
        return [Node(host, f"node{n}") for n, host in enumerate(hosts, 1)]

    return make


@pytest.fixture
def publish(site):
    """Has dnsmasq, which knows no other server, give a name these addresses."""
    file, server = site.file.with_name("records"), []

    def give(name, addresses):
        file.write_text("".join(f"{address} {name}\n" for address in addresses))
        if server:
            return server[0].send_signal(1)
        alone = ["--conf-file=/dev/null", "--pid-file=", "--no-resolv", "--no-hosts", "--local=/#/", "--user=root"]
        server.append(site["switch"].start("dnsmasq", "-k", "--log-facility=/dev/null", *alone, f"--addn-hosts={file}"))

    return give
