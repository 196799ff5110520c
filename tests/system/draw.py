"""Draws a case from a seed: a network, its sockets, and the steps to take. A case is plain JSON.

A place is where a socket is: a node, "NODE/1" for a container behind it, or "NODE/red" for one in a named network.
"""
import ipaddress
import itertools
import random

GROUPS = ["239.1.1.{}", "239.1.39.{}", "232.1.1.{}", "224.0.1.{}", "ff3e::{}", "ff05::2:{}"]
LINK_LOCAL_GROUPS = ["224.0.0.{}", "ff02::{}"]
BROADCAST = "255.255.255.255"
NEAR_A_LIMIT = [8, 9, 16, 17, 18, 32, 33]
# Under way at one time. A veth's ring has 256 places, and the manual says that what finds it full is lost.
MOST_COPIES = 200
NETWORKS = ["red", "blue"]
ALL_GROUPS = ["224.0.0.0/4", "ff00::/8"]


class Dice(random.Random):
    def chance(self, probability):
        return self.random() < probability

    def pick(self, *choices):
        return self.choice(choices)

    def some(self, items):
        """One, two, a few, half or all."""
        count = self.pick(1, 2, self.randint(3, 6), len(items) // 2, len(items), len(items))
        return self.sample(items, max(1, min(count, len(items))))


def is_link_local(group):
    return group.startswith(("224.0.0.", "ff02:", BROADCAST))


def on_nic(case, place):
    return case["nodes"].get(place, {}).get("runs", {}).get("local") == "nic"


def node_of(place):
    return place.split("/")[0]


def network_of(place):
    """None for the default one."""
    return name if (name := place.split("/")[-1]) in NETWORKS else None


def draw_addresses(dice, count, v6, highest_id):
    """The low 16 bits of an address are the host's BFR-id."""
    base = int(ipaddress.ip_address("fd20::" if v6 else "10.20.0.0"))
    pattern = dice.pick("one subnet", "a few subnets", "a few subnets", "scattered", "clashing")
    subnets = max(1 + count // 200, 1 if pattern == "one subnet" else dice.randint(2, 4))
    if pattern == "scattered":
        pool = range(2, highest_id - 1)
    elif pattern == "clashing":
        pool = [(subnet << 16) + n for subnet in range(subnets) for n in range(2, 2 + max(count * 3 // 4, 2))]
    else:
        thirds = dice.sample(range(dice.pick(subnets, subnets + 2, highest_id >> 8)), subnets)
        pool = [(third << 8) + n for third in thirds for n in range(2, 255)]
    return [str(ipaddress.ip_address(base + n)) for n in dice.sample(pool, count)]


def draw_runs(dice, datapath):
    """How a node runs bier, and what it has behind it."""
    runs = {"datapath": datapath or dice.pick("auto", "tc", "xdp")}
    if runs["datapath"] == "xdp" and dice.chance(0.15):
        runs["cpus"] = True
    if dice.chance(0.25):
        runs["access"] = {
            "containers": dice.randint(1, 2),
            "bridge": dice.chance(0.5),
            "mtu": dice.pick(1500, 1500, 1280, 9000, 65000),
        }
    return runs


def draw_cluster(dice):
    running = dice.pick(*[dice.randint(2, 7)] * 9, *[dice.pick(*NEAR_A_LIMIT[:5])] * 3, dice.pick(32, 33, 40))
    listed = max(running, dice.pick(*[running] * 3, *NEAR_A_LIMIT[2:], 65, 257, dice.randint(19, 1024), 1024))
    listed = min(listed, 65) if running > 9 else listed
    v6, mtu = dice.chance(0.3), dice.pick(1500, 1500, 1500, 9000)
    subdomain = {}
    if dice.chance(0.35):
        subdomain["bsl"] = dice.pick(64, 128, 512, 1024, *[2048, 4096] * (mtu == 9000))
    if v6 and dice.chance(0.3):
        subdomain["encap"] = "ethernet"
    settings = {"subdomains": [subdomain]} if subdomain else {}
    if dice.chance(0.6):
        settings["fanout"] = dice.pick(0, 2, 2, 3, 3, 8, 40)
    addresses = draw_addresses(dice, listed, v6, min(256 * subdomain.get("bsl", 256), 65535))
    zones, datapath = dice.pick(0, 0, 2, 5), dice.pick(None, "auto", "xdp", "xdp")
    nodes = {}
    for n, address in enumerate(addresses):
        nodes[f"h{n}"] = {"address": address}
        if zones:
            nodes[f"h{n}"]["zone"] = f"z{dice.randrange(zones)}"
        if n < running:
            nodes[f"h{n}"]["runs"] = draw_runs(dice, datapath)
    # Only a "lan" carries multicast by itself.
    fabric, share_on_nic = dice.pick("switch", "router", "router", "lan"), dice.pick(0, 0.5, 1, 1)
    for node in nodes.values():
        if "runs" in node and dice.chance(share_on_nic):
            node["runs"]["local"] = "nic"
    if share_on_nic and dice.chance(0.5):
        settings["native"] = False
    return {"kind": "cluster", "fabric": fabric, "mtu": mtu, "settings": settings, "nodes": nodes}


def draw_links(dice, names):
    """A hub has more ports than XDP serves in one pass, or many neighbours on one LAN."""
    hub = len(names) > 9 or dice.chance(0.2)
    pairs = {(names[0 if hub else dice.randrange(n)], names[n]) for n in range(1, len(names))}
    lan = dice.sample(sorted(pairs), dice.randint(2, len(pairs))) if hub and pairs and len(pairs) > 1 else []
    lan = lan if dice.chance(0.5) else []
    for _ in range(dice.pick(0, 1, 2, len(names))):
        pairs.add(tuple(sorted(dice.sample(names, 2), key=names.index)))
    return [{"ends": list(pair), **({"lan": True} if pair in lan else {})} for pair in sorted(pairs)]


def draw_routers(dice):
    names = [f"r{n}" for n in range(dice.pick(*[dice.randint(2, 7)] * 3, dice.randint(9, 13)))]
    encap = dice.pick("ethernet", "ethernet", "mpls", "mpls", "mpls", "bi6")
    v6 = encap == "bi6" or dice.chance(0.5)
    subdomain, sets = {"encap": encap, "bsl": dice.pick(64, 128, 256, 256, 256, 512, 1024)}, dice.pick(1, 1, 3, 20)
    if encap == "bi6":
        sets = min(sets, 3)
        subdomain["bi6"] = {"locators": [f"fd00:b1:0:{n}::/64" for n in range(sets)]}
        subdomain["bi6"]["bitstring"] = dice.pick("address", "srh")
        subdomain["bsl"] = 64 if subdomain["bi6"]["bitstring"] == "address" else dice.pick(128, 384)
    elif dice.chance(0.1):
        subdomain["mode"] = "te"
    elif dice.chance(0.3):
        subdomain["ecmp"] = dice.pick("non-deterministic", "non-deterministic", "off")
    plain = encap != "bi6" and "mode" not in subdomain
    ubier, translates = plain and dice.chance(0.25), plain and dice.chance(0.15)
    if translates and not ubier:
        subdomain.update(bsl=[256, 64], mismatch="re-encapsulate")
    links, datapath = draw_links(dice, names), dice.pick(None, "auto", "xdp", "xdp")
    ids = dice.sample(range(1, sets * (64 if translates else subdomain["bsl"]) + 1), len(names))
    nodes = {}
    for n, name in enumerate(names):
        nodes[name] = node = {"address": f"fd20::{n + 1}" if v6 else f"10.20.0.{n + 1}"}
        ends = [link for link in links if name in link["ends"]]
        in_transit = n > 1 and len(ends) > 1 and not any("lan" in link for link in ends)
        if in_transit and (v6 or encap == "mpls") and dice.chance(0.25):
            continue
        node["runs"] = draw_runs(dice, datapath)
        node["keys"] = {"bfr_id": ids[n]}
        if ubier and dice.chance(0.7):
            node["keys"]["ubier"] = dice.pick(True, True, "only")
        if "mismatch" in subdomain:
            node["keys"]["bsl"] = dice.pick(64, 256)
    settings = {"subdomains": [subdomain], "access_mode": dice.pick("routed", "bridged")}
    settings["overlay"] = "static" if "mode" in subdomain or dice.chance(0.1) else "igmp"
    for link in links:
        link.update({} if "lan" in link else {"mtu": dice.pick(*[1500] * 5, 9000), "switched": dice.chance(0.4)})
    return {"kind": "routers", "mtu": 1500, "settings": settings, "nodes": nodes, "links": links}


def running(case):
    return [name for name, node in case["nodes"].items() if "runs" in node]


def places(case):
    return [
        f"{name}/{n}" if n else name
        for name in running(case)
        for n in range(1 + case["nodes"][name]["runs"].get("access", {}).get("containers", 0))
    ] + [f"{name}/{network}" for name in running(case) for network in case["nodes"][name]["runs"].get("networks", [])]


def has_joins(case):
    return case["settings"].get("overlay") != "static"


def subdomain_of(case):
    return case["settings"].get("subdomains", [{}])[0]


def draw_listener(dice, case, group, place):
    sources = [sender["place"] for sender in case["senders"] if sender["group"] == group]
    listener = {"place": place, "group": group}
    if not is_link_local(group) and (group.startswith(("232.", "ff3e")) and dice.chance(0.7) or dice.chance(0.1)):
        listener["source"] = dice.choice(sources)
    return listener


def places_for(case, group):
    """Those that the manual lets listen to a group."""
    if not has_joins(case):
        [flow] = [flow for flow in case["flows"] if flow["group"] == group]
        return [place for place in places(case) if node_of(place) in flow["receivers"]]
    only_nodes = group == BROADCAST or is_link_local(group) and case["settings"].get("access_mode") == "routed"
    return running(case) if only_nodes else places(case)


def draw_sockets(dice, case):
    case.update(senders=[], listeners=[], flows=[])
    floods = has_joins(case) and len(case["nodes"]) <= MOST_COPIES // 2
    for n in range(dice.randint(1, 4)):
        group = dice.choice(LINK_LOCAL_GROUPS if floods and dice.chance(0.15) else GROUPS).format(140 + 3 * n)
        nics = [name for name in running(case) if on_nic(case, name)]
        if n == 0 and floods and nics and not {"release", "boundary"} & set(case) and dice.chance(0.2):
            group, senders = BROADCAST, dice.choices(nics, k=2)
        elif has_joins(case):
            senders = dice.choices(places_for(case, group), k=dice.randint(1, 3))
            if not is_link_local(group) and dice.chance(0.5 if len(running(case)) < len(case["nodes"]) else 0.15):
                able = [name for name, node in case["nodes"].items() if "runs" in node or case["kind"] == "cluster"]
                flow = {"group": group, "ingress": sorted(set(map(node_of, senders)))}
                case["flows"].append({**flow, "receivers": dice.some(able)[: MOST_COPIES // 2]})
        else:
            ingress, *others = dice.sample(running(case), len(running(case)))
            senders = dice.choices([place for place in places(case) if node_of(place) == ingress], k=2)
            case["flows"].append({"group": group, "ingress": [ingress], "receivers": dice.some(others)})
        if case["flows"] and case["flows"][-1]["group"] == group and dice.chance(0.3):
            case["flows"][-1]["range"] = True
        case["senders"] += [
            {"place": place, "group": group, "tos": dice.pick(0, 0, 0xB8, 0x2A, 0x01)} for place in senders
        ]
        for place in dice.some(places_for(case, group)):
            case["listeners"] += [draw_listener(dice, case, group, place) for _ in range(dice.pick(1, 1, 1, 2))]


def draw_traffic(dice):
    """A size of "mtu" stands for the sizes around the largest that needs no fragments."""
    shape = dice.pick("slow", "burst", "burst", "sizes", "gso")
    step = {"do": "send", "together": dice.chance(0.3)}
    if shape == "slow":
        return {**step, "sizes": [dice.randint(4, 1200) for _ in range(5)], "pause": 0.012}
    if shape == "burst":
        return {**step, "sizes": [dice.pick(200, dice.randint(4, 1200)) for _ in range(dice.pick(8, 30))]}
    if shape == "gso":
        return {**step, "sizes": [dice.randint(2, 48) * 1000 + dice.randint(4, 1000)] * 2, "segment": 1000}
    return {**step, "sizes": [0, 1, 17, "mtu", 1472, 3000, dice.randint(1200, 20000), dice.pick(9000, 65507)]}


def links_with_a_way_round(case):
    """In a triangle of equal costs, the third router is a loop-free alternate for every BFER."""
    pairs = {frozenset(link["ends"]) for link in case["links"]}
    if len(running(case)) < len(case["nodes"]) or "mode" in subdomain_of(case):
        return []
    return [
        link["ends"]
        for link in case["links"]
        if "lan" not in link
        and any(all(frozenset((end, third)) in pairs for end in link["ends"]) for third in case["nodes"])
    ]


def draw_event(dice, case):
    node, group = dice.choice(running(case)), dice.choice(case["senders"])["group"]
    events = [
        {"do": "join", **draw_listener(dice, case, group, dice.choice(places_for(case, group)))},
        {"do": "leave", "listener": dice.randrange(1000)},
        {"do": "leave", "listener": dice.randrange(1000)},
        {"do": "restart", "node": node, "kill": dice.chance(0.5)},
        {"do": "restart", "node": node, "datapath": dice.pick("tc", "xdp")},
        {"do": "pause", "node": node},
        {"do": "unhook", "node": node},
        {"do": "reload", "order": dice.randrange(1000), "settings": {"mtu": case["mtu"] - dice.pick(20, 0)}},
    ]
    if "release" not in case:
        events.append({"do": "bad file", "node": node})
    if "mode" not in subdomain_of(case) and subdomain_of(case).get("encap") != "bi6":
        events.append({"do": "ping", "node": node})
    if case["kind"] == "cluster":
        more = {"do": "reload", "order": dice.randrange(1000), "more hosts": dice.pick(1, 2, 9, 20)}
        more["clashing"] = "release" not in case and dice.chance(0.5)
        events += [more, more, {**more, "more hosts": 0, "settings": {"fanout": dice.pick(0, 2, 4)}}]
        events += [{"do": "cut host", "node": node, "restart": dice.pick(None, dice.choice(running(case)))}] * 2
    elif ends := links_with_a_way_round(case):
        link = dice.choice(ends)
        restart = None if "release" in case else dice.pick(None, *link)
        events += [{"do": "cut link", "ends": link, "restart": restart}] * 4
    return dice.choice(events)


def has_trees(case):
    fanout, nodes = case["settings"].get("fanout", 16), case["nodes"].values()
    zoned = any("zone" in node for node in nodes)
    return case["kind"] == "cluster" and fanout and (len(running(case)) > fanout + 1 or zoned)


def draw_partial_fault(dice, case):
    """One host's packets, or those for it, are dropped in part. Meanwhile another's agent may stand still."""
    node, *others = dice.sample(running(case), len(running(case)))
    kind = dice.pick("to some", "large", "lossy", "dark")
    step = {"do": "partial fault", "kind": kind, "node": node, "others": dice.some(others)}
    if dice.chance(0.3):
        step["stopped"] = node_of(dice.choice(case["senders"])["place"])
    return step


def draw_tenants(dice, case):
    """They have the others' groups, and each the address of its node's first container."""
    able = [name for name in running(case) if "release" not in case or on_nic(case, name)]
    if not able or not has_joins(case) or subdomain_of(case).get("encap") == "bi6" or not dice.chance(0.3):
        return
    groups = sorted({sender["group"] for sender in case["senders"]} - {BROADCAST})
    groups = [group for group in groups if not is_link_local(group) or case["settings"].get("access_mode") != "routed"]
    for network in NETWORKS:
        nodes = dice.sample(able, min(len(able), dice.pick(2, 3, 5, 9)))
        tenants = [f"{name}/{network}" for name in nodes]
        for name in nodes:
            case["nodes"][name]["runs"].setdefault("networks", []).append(network)
        for group in dice.some(groups) if groups else ():
            sender = {"place": dice.choice(tenants), "group": group, "tos": dice.pick(0, 0xB8, 0x01)}
            case["senders"].append(sender)
            only = {"senders": [sender]}
            case["listeners"] += [draw_listener(dice, only, group, place) for place in dice.some(tenants)]


def suits_a_release(case):
    """The last release refuses clashing ids, and fails in lists of more than 17."""
    ids = {int(ipaddress.ip_address(node["address"])) & 0xFFFF for node in case["nodes"].values()}
    return len(ids) == len(case["nodes"]) <= 17


def draw(seed):
    dice = Dice(seed)
    case = {"seed": seed, **(draw_cluster if dice.chance(0.6) else draw_routers)(dice)}
    if has_joins(case) and dice.chance(0.7):
        # Then no periodic report makes good one that was lost, and no join that should have ended lapses.
        case["settings"]["igmp"] = {"query_interval": 127}
    if dice.chance(0.1):
        case["boundary"] = {"in": ALL_GROUPS, "out": ALL_GROUPS}
    if suits_a_release(case) and dice.chance(0.2):
        case["release"] = True
        for name in running(case):  # it also loses a container's packets of over 28 KB
            if access := case["nodes"][name]["runs"].get("access"):
                access["mtu"] = min(access["mtu"], 9000)
    draw_sockets(dice, case)
    events = [draw_event(dice, case) for _ in range(dice.randint(1, 4))]
    if "release" in case:
        events = [event for event in events if not event.get("more hosts")]
        events.insert(dice.pick(0, 0, 1), {"do": "upgrade", "nodes": dice.some(running(case))})
    traffic = [draw_traffic(dice) for _ in events]
    case["steps"] = [draw_traffic(dice), draw_traffic(dice), *itertools.chain(*zip(events, traffic))]
    if has_trees(case) and "release" not in case:
        case["steps"] += [draw_partial_fault(Dice(-seed), case), draw_traffic(Dice(-seed))]
    draw_tenants(Dice(f"tenants {seed}"), case)
    dice = Dice(f"silent sources {seed}")
    for listener in case["listeners"]:
        if "source" in listener and dice.chance(0.5):
            listener["silent"] = dice.pick(15, 16, 20)
    return case
