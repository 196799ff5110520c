"""The agent keeps only the capabilities that it needs."""
import os
import pathlib

from support.forgery import NOBODY
from support.net import Agent
from support.run import BIER

DAC_OVERRIDE, DAC_READ_SEARCH, NET_BIND_SERVICE = 1 << 1, 1 << 2, 1 << 10
NEEDED = 1 << 12 | 1 << 13 | 1 << 21  # NET_ADMIN, NET_RAW and SYS_ADMIN


def rights_of(agent):
    lines = pathlib.Path(f"/proc/{agent.process.pid}/status").read_text().splitlines()
    return {line.split(":")[0]: int(line.split()[1], 16) for line in lines if line.startswith(("Cap", "NoNewPrivs"))}


def holding(capabilities):
    return dict(CapInh=0, CapPrm=capabilities, CapEff=capabilities, CapBnd=NEEDED, CapAmb=0, NoNewPrivs=1)


def test_root_is_left_with_three_capabilities_and_can_load_new_programs(site):
    [host] = site.cluster(["10.20.0.1/24"])
    [agent] = site.start([host], "--metrics", 1024)
    assert rights_of(agent) == holding(NEEDED)
    site.file.write_text('{"hosts": ["10.20.0.1"], "local": "nic"}')
    agent.reload()
    assert "bier0" not in host.links() and "error" not in agent.log()


def test_another_users_file_and_a_low_port_go_on_working(site, tmp_path):
    [host] = site.cluster(["10.20.0.1/24"])
    home, link = tmp_path / "home", tmp_path / "link.txt"
    home.mkdir(0o700)
    link.symlink_to(site.file.rename(home / "hosts.txt"))
    os.chown(home, NOBODY, NOBODY)
    as_under_docker = tmp_path / "bier"
    as_under_docker.write_text(f'#!/bin/sh\nexec setpriv --bounding-set -dac_read_search {BIER} "$@"\n')
    as_under_docker.chmod(0o755)
    for binary, reading in ((BIER, DAC_READ_SEARCH), (as_under_docker, DAC_OVERRIDE)):
        agent = Agent(host, link, None, "--metrics", "127.0.0.1:1023", binary=binary)
        assert rights_of(agent) == holding(NEEDED | reading | NET_BIND_SERVICE)
        agent.reload()
        assert "bier: reloaded" in agent.log() and host.socket().connect_ex(("127.0.0.1", 1023)) == 0
        agent.stop()
