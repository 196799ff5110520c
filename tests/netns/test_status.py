"""`bier status`, and hosts' names in `bier monitor`."""
import re

from support.lab import datagram_stream, graph
from support.net import Agent
from support.run import wait_for


def states(host, **options):
    return {entry["name"]: entry["state"] for entry in host.json("status", **options)["hosts"]}


def test_status_follows_a_cluster_from_nothing_to_a_stopped_agent(site):
    a, b, c = site.cluster([f"10.20.0.{n}/24" for n in (1, 2, 3)])
    a.ip("route add default dev eth0")
    site.file.write_text("10.20.0.1 web1\n10.20.0.2 web2\n10.20.0.3 db1\n")
    assert "start it with `bier up FILE`" in a.bier("status", status=1).out
    nothing = a.json("status", status=1)
    assert (nothing["applied"], nothing["agent"], nothing["hosts"]) == (False, False, [])

    agent, _ = site.start([a, b], "--local", "nic")
    wait_for(lambda: states(a) == {"db1": "unheard", "web2": "up"})
    said = a.bier("status").out
    assert said.startswith("web1 (10.20.0.1): the agent is running") and "join on eth0\n" in said
    assert re.search(r"1 never heard, 1 up\n.*\n +db1 +10.20.0.3 +never heard\n +web2 +10.20.0.2 +up for \d+ s\n", said)
    assert "let UDP port" in said

    site.start([c], "--local", "nic")
    wait_for(lambda: states(a) == {"db1": "up", "web2": "up"})
    wait_for(lambda: not a.json("status")["findings"])
    report = a.json("status")
    assert report.keys() == nothing.keys()
    assert (report["pid"], report["file"], report["device"]) == (agent.process.pid, str(site.file), "eth0")
    assert a.bier("status").out.endswith("\nNothing is wrong here\n")

    agent.stop()
    assert states(a, status=1) == {"db1": "unknown", "web2": "unknown"}
    said = " ".join(a.bier("status", status=1).out.split())
    assert f"no agent is running; start one with `bier up {site.file}`" in said and "loss: " in said


def test_status_fits_a_screen_however_much_is_wrong(site):
    [a] = site.cluster(["10.20.0.1/24"])
    unroutable = "".join(f"10.30.1.{n} far{n}\n" for n in range(1, 4))
    site.file.write_text("".join(f"10.20.0.{n} host{n}\n" for n in range(1, 40)) + unroutable)
    site.start([a])
    a.sysctl("ipv4/conf/all/rp_filter", 1)
    found = states(a)
    assert len(found) == 41 and set(found.values()) == {"unheard"}
    said = a.bier("status").out
    assert len(said.splitlines()) < 24 and max(map(len, said.replace(str(site.file), "").splitlines())) <= 80
    assert "and 34 more; --all lists them" in said and re.search(r"\n`bier doctor` lists \d+ more\n$", said)
    assert "\nloss: " in said and not re.search("RMT|F-BM|BIFT", said)
    everything = a.bier("status", "--all").out
    assert all(f"  {name} " in everything for name in found) and " more" not in everything.splitlines()[-1]


def test_status_of_a_router_lists_its_neighbours_and_keeps_their_names_text(site):
    topology = graph("A-B B-C")
    topology["nodes"][2]["id"] = topology["links"][1]["target"] = "C\x1b[2J"
    site.wire("A-B B-C")
    site.routers(topology)
    for place, node in zip("ABC", topology["nodes"]):
        Agent(site[place], site.file, node["id"])
    wait_for(lambda: states(site["B"]) == {"A": "up", "C\x1b[2J": "up"})
    said = site["B"].bier("status").out
    assert "Neighbours: " in said and re.search(r"C\\x1b\[2J +toC +up", said) and "\x1b" not in said


def test_monitor_names_the_host_whose_packet_was_dropped(site):
    [a] = site.cluster(["10.20.0.1/24"])
    site.file.write_text("10.20.0.1 web1\n")
    site.start([a])
    sender = a.sender("239.1.1.1")
    with datagram_stream(sender, pause=0.02):
        assert "from 10.20.0.1 (web1) to 239.1.1.1: " in a.bier("monitor", "--count", 1).out
