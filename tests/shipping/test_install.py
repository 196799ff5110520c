"""What users get: an installed tree, a package, and the README's own commands."""
import os
import re
import shutil

import pytest

from support.lab import graph
from support.net import Agent
from support.rig import star
from support.run import ROOT, run, write_json

ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}


@pytest.fixture
def installed(tmp_path):
    run("make", "-C", ROOT, "install", f"PREFIX={tmp_path}/usr", env=ENVIRONMENT)
    return tmp_path / "usr"


def test_a_package_built_from_a_clone_runs_the_demo_without_it(stack, tmp_path):
    origin, clone, root = tmp_path / "origin", tmp_path / "clone", tmp_path / "root"
    shutil.copytree(ROOT, origin, ignore=shutil.ignore_patterns(".git", "build", "__pycache__"))
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m", "test"],
    ):
        run("git", "-C", origin, *command)
    run("git", "clone", f"file://{origin}", clone)
    # As Ubuntu builds, but without compiling each file a second time for linkers that lack LTO.
    ubuntu = {"DEB_BUILD_OPTIONS": "optimize=+lto", "DEB_CFLAGS_STRIP": "-ffat-lto-objects"}
    assert "-flto" in run("make", "-C", clone, "deb", env={**ENVIRONMENT, **ubuntu}, patience=2).out
    [package] = clone.glob("build/bier_*.deb")
    assert "libbpf1" in run("dpkg-deb", "--field", package, "Depends").out
    run("dpkg-deb", "--extract", package, root)
    shutil.rmtree(clone)
    shutil.rmtree(origin)
    assert {
        "libbier.so.0",
        "bier.h",
        "libbier.pc",
        "bier.8.gz",
        "libbier.3.gz",
        "bier-topology.5.gz",
        "bier.service",
        "60-bier.conf",
        "figure1.json",
        "stripe.c",
        "topology.md",
        "topology.schema.json",
    } <= {path.name for path in root.rglob("*")}
    assert list(root.glob("usr/lib/*/wireshark/plugins/bier.lua"))
    assert re.search(r"B -> C +0x1 +200", run(root / "usr/bin/bier", "demo", cwd="/").out)


def test_an_embedded_file_links_wherever_lto_puts_its_user(tmp_path):
    source = tmp_path / "embed.c"
    source.write_text('#include <stdio.h>\n#include "util/embed.h"\nEMBED(text, "LICENSE");\n'
                      "__attribute__((noinline)) void show(void) { fputs(text, stdout); }\n"
                      "int main(void) { show(); }\n")
    run("gcc", "-O2", "-flto", "-flto-partition=max", "-Iuser", source, "-o", tmp_path / "embed", cwd=ROOT)
    assert run(tmp_path / "embed").out == (ROOT / "LICENSE").read_text()


def test_uninstall_undoes_install(tmp_path):
    for target, files in (("install", True), ("uninstall", False)):
        run("make", "-C", ROOT, target, f"DESTDIR={tmp_path}", "PREFIX=/opt/b", env=ENVIRONMENT)
        assert any(not path.is_dir() for path in (tmp_path / "opt/b").rglob("*")) == files


def test_the_sysctl_file_exempts_every_domains_device(installed):
    lines = (installed / "lib/sysctl.d/60-bier.conf").read_text().splitlines()
    assert [line for line in lines if line[0] != "#"] == [f"-net.ipv4.conf.bier{n}.rp_filter" for n in range(256)]


def test_a_program_built_with_pkg_config_sends_to_chosen_receivers(lab, installed, tmp_path):
    flags = run(
        "pkg-config",
        "--cflags",
        "--libs",
        "libbier",
        env={**ENVIRONMENT, "PKG_CONFIG_PATH": str(installed / "lib/pkgconfig")},
    ).out.split()
    program = tmp_path / "stripe"
    run(
        "cc",
        "-Wall",
        "-Werror",
        installed / "share/doc/bier/examples/stripe.c",
        *flags,
        f"-Wl,-rpath,{installed}/lib",
        "-o",
        program,
    )
    assert re.findall(r" T (\w+)", run("nm", "-D", installed / "lib/libbier.so").out) == [
        "bier_close",
        "bier_open",
        "bier_sendto",
        "bier_set",
    ]
    net = lab(graph("A-X X-B X-C X-D", {"A": 1, "B": 2, "C": 300, "D": 4}))
    listeners = [net.listen(name, "239.1.1.1") for name in "BCD"]
    net["A"].run(program, 300, 2, 300)
    assert [listener.take(count) for listener, count in zip(listeners, (1, 1, 0))] == [[b"one stripe\n"]] * 2 + [[]]
    for name, ids, error in [
        ("A", [0], "Invalid argument"),
        ("A", [9], "No route to host"),
        ("X", [2], "No such device"),
    ]:
        assert error in net[name].run(program, *ids, status=1).err


def test_the_units_capabilities_are_enough_and_each_is_needed(rig, installed, tmp_path, monkeypatch):
    unit = (installed / "lib/systemd/system/bier.service").read_text()
    granted = [name[4:].lower() for name in re.search(r"CapabilityBoundingSet=(.*)", unit)[1].split()]
    net, file = rig(1), write_json(tmp_path / "t.json", {**star([[1]], own=2), "overlay": "igmp"})

    def confined(capabilities):
        wrapper = tmp_path / "confined"
        wrapper.write_text(
            f"#!/bin/sh\nexec setpriv --bounding-set=-all,+{',+'.join(capabilities)} {installed}/bin/bier \"$@\"\n"
        )
        wrapper.chmod(0o755)
        return wrapper

    monkeypatch.setattr("support.run.BIER", confined(granted))
    for _ in ("loads", "adopts"):
        Agent(net.router, file, "R").stop()
    for missing in granted:
        net.router.bier("detach")
        net.router.run("timeout", 20, confined(set(granted) - {missing}), "run", file, "--node", "R", status=1)


def test_the_readmes_lab(stack, installed):
    [_, _, commands] = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    # In a /run of its own, as the lab has the default name.
    script = f'mount -t tmpfs run /run; sudo() {{ "$@"; }}; trap "bier lab down" EXIT\n{commands}wait'
    done = run(
        "unshare",
        "--mount",
        "--net",
        "bash",
        "-ec",
        script,
        cwd=ROOT,
        env={**ENVIRONMENT, "PATH": f"{installed}/bin:{os.environ['PATH']}"},
    )
    assert "hello\n" in done.out and "ms  delivered" in done.out and "C on eth1" in done.out


def test_completion(installed):
    def complete(*words):
        script = (
            f'. {installed}/share/bash-completion/completions/bier; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
            f"_bier {installed}/bin/bier; echo ${{COMPREPLY[*]}}"
        )
        return run("bash", "-c", script, "bash", "bier", *words).out.split()

    assert complete("tr") == ["trace"] and complete("lab", "u") == ["up"]
    assert complete("lab", "up", "--ag") == ["--agents"] and complete("apply", "--datapath", "x") == ["xdp"]
