"""Takes a case's steps. Each event happens during a stream, and says what loss the manual allows it."""
import collections
import concurrent.futures
import contextlib
import copy
import ipaddress
import random
import signal
import time

from support import faults
from support.lab import Stream
from support.run import wait_for

from .draw import MOST_COPIES, has_trees, node_of, running
from .model import Model, Violation
from .network import Network, file_of, interface_of, is_v6

# These do not stand for a datagram that a listener missed.
HARMLESS_DROPS = {"no_flow"}


class Run:
    def __init__(self, stack, folder, case, builds, patience):
        self.case, self.builds, self.patience = copy.deepcopy(case), builds, patience
        self.net = Network(stack, folder, self.case, builds)
        self.faulty = False

    def go(self, after_each):
        self.net.start_all()
        after_each(self.net)
        self.model = Model(self.net, self.patience)
        for listener in self.case["listeners"]:
            self.model.join(**listener)
        self.model.settle()
        self.wait_for_answers()
        before = self.drops()
        for step in self.case["steps"]:
            action = getattr(self, step["do"].replace(" ", "_"))
            try:
                with self.streaming() if step["do"] != "send" else contextlib.nullcontext():
                    action(step)
                    self.model.settle()
                self.model.wait_for_all()
            except Violation as violation:
                raise Violation(f"in the step {step}: {violation}") from None
            after_each(self.net)
        if set(self.net.binaries.values()) == {self.builds.current}:
            self.model.wait_for_leaves()
        false = self.drops() - before
        if false and not self.faulty:
            raise Violation(f"everything arrived, but drops were counted: {dict(false)}")

    def drops(self):
        return collections.Counter(
            {
                (name, reason): count
                for name in running(self.case)
                for reason, count in self.net.ask(name, "stats")["drops"].items()
                if reason not in HARMLESS_DROPS
            }
        )

    def wait_for_answers(self):
        """Relays are used, and failures seen, only once the neighbours have answered probes."""
        waiting = set(running(self.case))

        def silence():
            for name in sorted(waiting):
                silent = {entry["neighbor"] for entry in self.net.ask(name, "show")["silent"]}
                if silent & set(running(self.case)):
                    return f"{name} does not hear {sorted(silent & set(running(self.case)))}"
                waiting.remove(name)

        self.model.until(silence, pause=0.05)

    @contextlib.contextmanager
    def streaming(self):
        senders = self.model.senders
        pause = max(0.002, 0.0002 * max(map(self.model.copies_of, senders)))
        with Stream(lambda n: self.model.send(senders[n % len(senders)], 100), pause) as stream:
            yield
            goal = stream.sent + 3 * len(senders)
            wait_for(lambda: stream.sent >= goal or stream.running.done(), 3 * self.patience)

    def sizes_for(self, sender, step):
        """Each item is one datagram, or one GSO bundle."""
        most = max(1, MOST_COPIES // self.model.copies_of(sender)) * 1000
        for size in step["sizes"]:
            if size == "mtu":
                mtu = self.net.ask(node_of(sender.place), "show")["bier_mtu"]
                yield from ([mtu - (48 if ":" in sender.group else 28) + more] for more in (-1, 0, 1))
            elif "segment" in step:
                whole, rest = divmod(min(size, most), step["segment"])
                yield [step["segment"]] * whole + [rest] * (rest > 0)
            else:
                yield [min(size, most)]

    def send(self, step):
        def send_from(sender):
            for sizes in self.sizes_for(sender, step):
                self.model.send(sender, *sizes)
                if "pause" in step:
                    time.sleep(step["pause"])

        with concurrent.futures.ThreadPoolExecutor(2 if step["together"] else 1) as pool:
            list(pool.map(send_from, self.model.senders))

    def join(self, step):
        self.model.join(step["place"], step["group"], step.get("source"))

    def leave(self, step):
        if self.model.listeners:
            self.model.leave(self.model.listeners[step["listener"] % len(self.model.listeners)])

    def restart(self, step):
        name = step["node"]
        (self.net.agents[name].kill if step.get("kill") else self.net.agents[name].stop)()
        self.net.datapaths[name] = step.get("datapath", self.net.datapaths[name])
        self.net.start(name)

    def upgrade(self, step):
        for name in (name for name in step["nodes"] if name in self.net.agents):
            self.net.binaries[name] = self.builds.current
            self.restart({"node": name})

    def pause(self, step):
        self.net.agents[step["node"]].process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        self.net.agents[step["node"]].process.send_signal(signal.SIGCONT)

    def bad_file(self, step):
        """The last good one stays, also across a restart."""
        name, agent = step["node"], self.net.agents[step["node"]]
        self.net.write(name, file_of(self.case).replace("20", "2x", 1))
        agent.reload()
        self.restart({"node": name})
        self.net.write(name, file_of(self.case))
        self.net.agents[name].reload()

    def unused_hosts(self, count, clashing):
        taken = {ipaddress.ip_address(node["address"]) for node in self.case["nodes"].values()}
        ids = {int(address) & 0xFFFF for address in taken}
        if clashing:
            pool = [address + (step << 16) for address in sorted(taken) for step in (-1, 7)]
            pool = [address for address in pool if not is_v6(self.case) or address >= ipaddress.ip_address("fd20::")]
        else:
            base = ipaddress.ip_address("fd20::" if is_v6(self.case) else "10.20.0.0")
            pool = [base + n for n in range(2, 16000, 37) if n not in ids]
        pool = sorted(set(pool) - taken)
        first = 1 + max(int(name[1:]) for name in self.case["nodes"])
        chosen = random.Random(first).sample(pool, min(count, len(pool)))
        return {f"h{first + n}": {"address": str(address)} for n, address in enumerate(chosen)}

    def reload(self, step):
        """One node at a time. New hosts come first in the list, before those that were there."""
        self.case["settings"].update(step.get("settings", {}))
        added = self.unused_hosts(step["more hosts"], step["clashing"]) if step.get("more hosts") else {}
        self.case["nodes"] = {**added, **self.case["nodes"]}
        for name in running(self.case) if added and self.case["fabric"] != "router" else ():
            self.net.introduce(name, added)
        self.net.configure()
        for name in random.Random(step["order"]).sample(running(self.case), len(running(self.case))):
            self.net.write(name, file_of(self.case))
            self.net.agents[name].reload()
            if "not reloaded" in self.net.agents[name].log().splitlines()[-1]:
                raise Violation(f"{name} refused the file")

    def ping(self, step):
        others = [name for name in running(self.case) if name != step["node"]]
        if others:
            argv = "ping", "--to", ",".join(others), "--count", 1, "--timeout", self.patience
            done = self.net[step["node"]].run(self.net.binaries[step["node"]], *argv, status=None)
            if done.returncode:
                raise Violation(f"ping failed:\n{done.out}{done.err}")

    def depends_on(self, name):
        """Without trees, a cluster's host matters only to its own sockets."""
        self.faulty = True
        if self.case["kind"] == "routers" or has_trees(self.case):
            return lambda sender, receiver: True
        return lambda sender, receiver: name in (node_of(sender.place), node_of(receiver.place))

    def unhook(self, step):
        """Someone takes the programs off a core interface, and the agent puts them back."""
        name = step["node"]
        links = [link for link in self.case.get("links", []) if name in link["ends"]]
        interface = interface_of(links[0], name) if links else "eth0"
        self.model.doubt(self.depends_on(name))
        self.net[name].unhook(interface)
        self.model.until(lambda: not self.net[name].is_hooked(interface) and f"{interface} of {name} has no program")
        self.wait_for_answers()

    def during_a_fault(self, step, cut_off=None):
        if has_trees(self.case):
            self.model.wait_for_a_run(lambda a, b: (a == cut_off) == (b == cut_off))
        else:
            self.model.settle(cut_off)
        if step["restart"] in self.net.agents:
            self.restart({"node": step["restart"]})
        self.send({"sizes": [200] * 5, "together": False, "pause": 0.01})
        self.model.wait_for_all()

    def address_match(self, end, *names):
        addresses = [self.case["nodes"][name]["address"] for name in names if name in self.case["nodes"]] or ["::1"]
        return f"{'ip6' if ':' in addresses[0] else 'ip'} {end} {{ {', '.join(addresses)} }}"

    @contextlib.contextmanager
    def dropping(self, *matches):
        """Every carrier stays up."""
        table = f"table {'inet' if self.case['fabric'] == 'router' else 'bridge'} cut"
        rules = "".join(f"{match} drop; " for match in matches)
        chain = f"{table} {{ chain pre {{ type filter hook prerouting priority -200; {rules}}}; }}"
        self.net["fabric"].run("nft", "-f", "-", stdin=chain)
        yield
        self.net["fabric"].run("nft", f"delete {table}")

    def cut_host(self, step):
        name = step["node"]
        self.model.doubt(self.depends_on(name))
        with self.dropping(self.address_match("saddr", name), self.address_match("daddr", name)):
            self.during_a_fault(step, name)

    def partial_fault(self, step):
        """Whoever the sender can reach directly is served while it lasts."""
        name, others, stopped = step["node"], step["others"], self.net.agents.get(step.get("stopped"))
        sends, gets = (self.address_match(end, name) + " meta l4proto udp" for end in ("saddr", "daddr"))
        matches, reaches = {
            "to some": ([f"{sends} {self.address_match('daddr', *others)}"], lambda a, b: a != name or b not in others),
            "large": ([f"{sends} udp length > 900"], lambda a, b: a != name or b == name),
            "lossy": ([f"{gets} numgen random mod 5 0"], lambda a, b: b != name or a == name),
            "dark": ([sends, gets], lambda a, b: (a == name) == (b == name)),
        }[step["kind"]]
        self.model.doubt(self.depends_on(name))
        with self.dropping(*matches), faults.stopped(stopped) if stopped else contextlib.nullcontext():
            self.model.wait_for_a_run(reaches)

    def cut_link(self, step):
        """A link through a switch dies in silence; a direct one loses its carrier."""
        [link] = [link for link in self.case["links"] if link["ends"] == step["ends"]]
        a, b = link["ends"]
        self.wait_for_answers()
        self.model.doubt(self.depends_on(a))
        if link["switched"]:
            place, off, on = "fabric", f"{a}-{b} nomaster", f"{a}-{b} master {a}{b}"
        else:
            place, off, on = a, f"to{b} down", f"to{b} up"
        self.net[place].ip(f"link set {off}")
        self.during_a_fault(step)
        self.net[place].ip(f"link set {on}")
        if not link["switched"]:
            self.net.route(a)
            self.net.route(b)
            self.net.configure()
