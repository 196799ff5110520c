"""The tarball of `make dist`, with nothing else in the root file system."""
import shutil

import pytest

from support import wire
from support.net import Agent
from support.rig import bier_in
from support.run import ROOT, bier, run
from support.site import FAMILIES, PlainListener, PlainSender, assert_served

pytestmark = pytest.mark.dist


@pytest.fixture
def root(tmp_path):
    version, architecture = bier("--version").out.split()[1], run("dpkg", "--print-architecture").out.strip()
    tarball, prefix = ROOT / f"build/bier-{version}-linux-{architecture}.tar.gz", tmp_path / "root/usr/local"
    prefix.mkdir(parents=True)
    run("tar", "-xf", tarball, "-C", prefix, "--strip-components=1", "--no-overwrite-dir")
    return tmp_path / "root"


def test_it_has_the_unit_the_manual_and_the_licences(root):
    assert "ExecStart=/usr/local/bin/bier run" in (root / "usr/local/lib/systemd/system/bier.service").read_text()
    names = {path.name for path in root.rglob("*")}
    assert {"bier.8", "cluster.md", "bier.lua", "LICENSE", "libc6.copyright", "libmnl-dev.copyright"} <= names


def test_it_reads_files_and_captures(root):
    example, capture = "/usr/local/share/doc/bier/examples/isis.yaml", wire.pcap([bier_in([3, 200])])
    for words, stdin in ((("check", example), b""), (("decode", "-"), capture)):
        expected = bier(*(word.replace("/usr/local", f"{root}/usr/local") for word in words), "--json", stdin=stdin)
        assert run("chroot", root, "/usr/local/bin/bier", *words, "--json", stdin=stdin).out == expected.out


def test_it_serves_a_cluster_beside_the_usual_build(site, root, tmp_path):
    ours, other = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    inside = root / site.file.relative_to("/")
    for folder in (inside.parent, root / "proc"):
        folder.mkdir(parents=True)
    shutil.copy(site.file, inside)
    wrapper = tmp_path / "confined"
    wrapper.write_text(f'#!/bin/sh\nexec unshare --mount-proc --root={root} /usr/local/bin/bier "$@"\n')
    wrapper.chmod(0o755)
    Agent(ours, site.file, None, "--metrics", "9000", binary=wrapper)
    site.start([other])
    for port, (sender, receiver) in enumerate([(ours, other), (other, ours)], 5000):
        for group in FAMILIES.values():
            listener = PlainListener(receiver, group, port=port)
            assert_served(PlainSender(sender, group, port), [listener])
            listener.leave()
    assert "10.20.0.2" in ours.run(wrapper, "status", "--json").out
