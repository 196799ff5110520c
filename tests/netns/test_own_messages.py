"""`bier stats` keeps bier's own messages apart from the users' packets."""
import re

from support.run import PATIENTLY, wait_for

GROUP = "239.1.1.1"


def quiet_stats(host):
    """Counters are read one by one, so a message in between would show in one and not yet in the next."""
    return wait_for(lambda: (stats := host.json("stats"))["counters"] == host.counters() and stats)


def test_own_messages_are_not_the_users(site, datapath):
    a, b = hosts = site.cluster(["10.20.0.1/24", "10.20.0.2/24"])
    site.start(hosts, "--datapath", datapath)
    listener = b.listen(GROUP)
    wait_for(lambda: a.json("show")["joins"] and not a.json("show")["silent"])
    a.bier("ping", GROUP, "--count", 3, "--interval", 0, *PATIENTLY)
    for stats in map(quiet_stats, hosts):
        counters = stats["counters"]
        assert stats["users"] == {"imposed": 0, "delivered": 0}
        assert stats["own"]["imposed"] == counters["imposed"] and stats["own"]["received"] == counters["received"]
        assert min(counters["oam_imposed"], counters["oam"]) >= 3
        assert counters["reports_imposed"] and counters["reports"] and stats["own"]["probes"]

    sender = a.sender(GROUP)
    for _ in range(20):
        sender.send(b"x")
    a.bier("send", "--to", "10.20.0.2", "--count", 5, "x")
    assert len(listener.take(25)) == 25
    assert [quiet_stats(host)["users"] for host in hosts] == [
        {"imposed": 25, "delivered": 0},
        {"imposed": 0, "delivered": 25},
    ]
    assert re.search(r"the users' packets +0 +25\n +joins and flow counts +[1-9]", b.bier("stats").out)
