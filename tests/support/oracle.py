"""RFC 8279 and RFC 9262 as their pseudocode has them: slow, plain, and not the product's method."""
from fractions import Fraction

LOCAL = "local"


def forward(bits, bift, own=0):
    """Section 6.5. `bift` maps a bit position to (F-BM, neighbour). Returns the copies."""
    copies = []
    while bits:
        k = (bits & -bits).bit_length()
        if k == own:
            copies.append((LOCAL, 1 << (k - 1)))
            bits &= ~(1 << (k - 1))
            continue
        fbm, neighbor = bift.get(k, (1 << (k - 1), None))
        if neighbor is not None:
            copies.append((neighbor, bits & fbm))
        bits &= ~fbm
    return copies


def make_bift(birt, bsl, si):
    """Section 6.4. `birt` maps a BFR-id to its neighbour."""
    rows = {(n - 1) % bsl + 1: nbr for n, nbr in birt.items() if (n - 1) // bsl == si}
    fbm = {}
    for k, neighbor in rows.items():
        fbm[neighbor] = fbm.get(neighbor, 0) | 1 << (k - 1)
    return {k: (fbm[neighbor], neighbor) for k, neighbor in rows.items()}


def forward_te(bits, adjacencies):
    """RFC 9262 section 4.4. `adjacencies` are (bit, neighbour, DNC)."""
    rest = bits & ~sum({1 << (bit - 1) for bit, _, _ in adjacencies})
    return [(neighbor, rest | dnc << (bit - 1)) for bit, neighbor, dnc in adjacencies if bits >> (bit - 1) & 1]


def arcs(topology):
    for link in topology["links"]:
        cost = Fraction(str(link.get("cost", 1)))
        yield link["source"], link["target"], cost, link.get("source_if")
        if not topology.get("directed"):
            yield link["target"], link["source"], cost, link.get("target_if")


def distances(topology, root):
    found, all_arcs, changed = {root: 0}, list(arcs(topology)), True
    while changed:
        changed = False
        for a, b, cost, _ in all_arcs:
            if a in found and (b not in found or found[a] + cost < found[b]):
                found[b], changed = found[a] + cost, True
    return found


def shortest_first_hops(topology, root):
    """For each BFR-id, every (neighbour, interface) that starts a shortest path to it."""
    own = distances(topology, root)
    out = [(b, cost, name, distances(topology, b)) for a, b, cost, name in arcs(topology) if a == root]
    return {
        node["bfr_id"]: {
            (b, name)
            for b, cost, name, onward in out
            if node["id"] in onward and cost + onward[node["id"]] == own[node["id"]]
        }
        for node in topology["nodes"]
        if node.get("bfr_id") and node["id"] != root and node["id"] in own
    }


def mix(x):
    x = (x ^ x >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    x = (x ^ x >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return x ^ x >> 16


def table_for(node, entropy, tables):
    """The hash that docs/architecture.md gives."""
    seed = 0
    for byte in node.encode():
        seed = mix(seed + byte & 0xFFFFFFFF)
    return mix(entropy ^ seed) * tables >> 32


def checked_birts(topology, root, group):
    """The product picks among equal paths; this checks each pick, and returns them per table."""
    bsl, allowed = group["bsl"], shortest_first_hops(topology, root)
    if group["mode"] != "u-bier":
        allowed = {n: hops for n, hops in allowed.items() if (n - 1) // bsl == group["si"]}
    birts = []
    for table in group["tables"]:
        picks = [(n, (m["neighbor"], m["interface"])) for m in table for n in m["bfr_ids"]]
        assert sorted(n for n, _ in picks) == sorted(allowed)
        assert all(hop in allowed[n] for n, hop in picks)
        birts.append(dict(picks))
    return birts


def random_topology(rng, nodes=12, highest_id=256, costs=(1, 1, 2, 3), directed=False, **subdomain):
    ids = rng.sample(range(1, highest_id + 1), nodes)
    pairs = [(rng.randrange(i), i) for i in range(1, nodes)] + [(0, i) for i in range(1, 4)]
    pairs += [tuple(rng.sample(range(nodes), 2)) for _ in range(nodes // 2 + nodes * directed)]
    used = [0] * nodes
    links = []
    for a, b in pairs:
        links.append(
            {
                "source": f"n{a}",
                "target": f"n{b}",
                "cost": rng.choice(costs),
                "source_if": f"eth{used[a]}",
                "target_if": f"eth{used[b]}",
            }
        )
        used[a] += 1
        used[b] += 1
    return {
        "directed": directed,
        "subdomains": [subdomain],
        "links": links,
        "nodes": [{"id": f"n{i}", "bfr_id": ids[i] if i == 1 or rng.random() < 0.8 else 0} for i in range(nodes)],
    }


def random_bits(rng, ids, bsl):
    """Sparse, dense or in between; now and then with bits that nobody owns."""
    share = rng.choice((0.1, 0.5, 0.9, 1))
    bits = sum(1 << (n - 1) % bsl for n in ids if rng.random() < share)
    return bits | (rng.getrandbits(bsl) if rng.random() < 0.2 else 0)
