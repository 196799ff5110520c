"""The alert rules, under Prometheus's own checker. A series has a value for each minute."""
import re

import yaml

from support.metrics import RULES, promtool
from support.run import ROOT

HOST = {"job": "bier", "instance": "web1"}
FLOW = 'direction="received",group="239.1.1.1"'
SENT = 'direction="sent",group="239.1.1.1"'


def flow(labels, packets, lost):
    return {f"bier_flow_packets_total{{{labels}}}": packets, f"bier_flow_lost_packets_total{{{labels}}}": lost}


# For each alert: series that fire it in the 20th minute, its labels and summary then, and series that do not.
CASES = {
    "BierAgentDown": (
        {"up{}": "1x16 0x3"},
        HOST,
        "The agent on web1 does not answer, so its joins lapse",
        [{"up{}": "1x19 0"}],
    ),
    "BierNetworkLoss": (
        {'bier_lost_packets_total{direction="received"}': "0x19 1"},
        {**HOST, "direction": "received"},
        "The network lost multicast packets for web1",
        [
            {'bier_lost_packets_total{direction="received"}': "0x9 7x10"},
            {'bier_lost_packets_total{direction="received"}': "7x18 0x1"},  # a restart
            {'bier_lost_packets_total{direction="sent"}': "0x19 1"},
        ],
    ),
    "BierHeavyLoss": (
        flow(FLOW, "0+989x20", "0+11x20"),
        {**HOST, "direction": "received", "group": "239.1.1.1"},
        "web1 keeps losing over 1% of 239.1.1.1",
        [flow(FLOW, "0+991x20", "0+9x20"), flow(FLOW, "0+900x20", "0x18 100 200"), flow(SENT, "0+9x20", "0+9x20")],
    ),
    "BierSocketOverflow": (
        {"bier_socket_drops_total{}": "0x19 3"},
        HOST,
        "A program on web1 reads its multicast too slowly",
        [{"bier_socket_drops_total{}": "3x20"}],
    ),
    "BierDrops": (
        {'bier_drops_total{reason="bad_source"}': "0x19 1"},
        {**HOST, "reason": "bad_source"},
        "web1 dropped packets as bad_source",
        [{'bier_drops_total{reason="no_flow"}': "0+5x20"}],
    ),
    "BierHostDown": (
        {f'bier_neighbor_up{{neighbor="db1",interface="{name}"}}': "1x17 0x2" for name in ("eth0", "eth1")},
        {"job": "bier", "neighbor": "db1"},
        "db1 has stopped answering 2 of its neighbours",
        [{'bier_neighbor_up{neighbor="db1"}': "1x19 0"}],
    ),
    "BierRelaysDoubted": (
        {"bier_neighbors_doubted{}": "2x20"},
        HOST,
        "web1 serves 2 hosts directly, as relays lost their packets",
        [{"bier_neighbors_doubted{}": "0x9 2x10"}],
    ),
    "BierFileRefused": (
        {"bier_file_refused{}": "0x9 1x10"},
        HOST,
        "web1 refuses its file, and goes on with the last good one",
        [{"bier_file_refused{}": "0x17 1x2"}],
    ),
    "BierUpdatesFail": (
        {"bier_failed_updates_total{}": "0+2x20"},
        HOST,
        "The agent on web1 cannot update its tables",
        [{"bier_failed_updates_total{}": "0x18 1 2"}],
    ),
}


def trial(alert, series, expected):
    named = {name.replace("{", '{job="bier",instance="web1",'): values for name, values in series.items()}
    return {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in named.items()],
        "alert_rule_test": [{"eval_time": "20m", "alertname": alert, "exp_alerts": expected}],
    }


def test_each_alert_fires_when_it_should_and_only_then(tmp_path):
    promtool("check", "rules", "--lint-fatal", RULES)
    rules = {rule["alert"]: rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
    assert rules.keys() == CASES.keys()
    trials = []
    for alert, (firing, labels, summary, quiet) in CASES.items():
        expected = {
            "exp_labels": {**labels, **rules[alert]["labels"]},
            "exp_annotations": {**rules[alert]["annotations"], "summary": summary},
        }
        trials += [trial(alert, firing, [expected])] + [trial(alert, series, []) for series in quiet]
    (tmp_path / "trials.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": trials}))
    promtool("test", "rules", tmp_path / "trials.yml")


def test_the_manual_has_each_alert_and_the_rules_spare_the_drops_that_doctor_does():
    manual, doctor = ((ROOT / path).read_text() for path in ("docs/metrics.md", "user/doctor/drops.c"))
    assert [alert for alert in CASES if f"`{alert}`" not in manual] == []
    spared = re.search(r'reason!~"(.*?)"', RULES.read_text())[1].split("|")
    assert sorted(spared) == sorted(name.lower() for name in re.findall(r"reason == DROP_(\w+)", doctor))
