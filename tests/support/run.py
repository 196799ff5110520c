"""Running the program under test."""
import collections
import json
import os
import pathlib
import subprocess
import tempfile
import time
import zlib

ROOT = pathlib.Path(__file__).resolve().parents[2]
RELEASE = str(ROOT / "build/bier")
BIER = os.environ.get("BIER", RELEASE)
EXAMPLES = ROOT / "examples"
# Under emulation everything takes longer. Waits end as soon as their condition holds.
PATIENCE = float(os.environ.get("BIER_PATIENCE", "1"))
# For a ping or trace that is to be answered. An agent can wait seconds for the kernel's network lock.
PATIENTLY = ("--timeout", 10 * PATIENCE)
RUNS = collections.Counter()

os.environ["PATH"] += ":/usr/sbin:/sbin"
os.environ["ASAN_OPTIONS"] = os.environ["UBSAN_OPTIONS"] = "exitcode=99"


def run(*argv, status=0, stdin=None, patience=1, **options):
    if isinstance(stdin, dict):
        stdin = json.dumps(stdin)
    if isinstance(stdin, str):
        stdin = stdin.encode()
    words, seconds = [str(word) for word in argv], 300 * patience * PATIENCE
    done = subprocess.run(words, input=stdin or b"", capture_output=True, timeout=seconds, **options)
    done.out, done.err = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
    assert status is None or done.returncode == status, f"{argv}:\n{done.out}\n{done.err}"
    return done


def binary_for(command, most=2):
    """A sanitized command takes six times as long, so `make test` gives it only a sample of the runs.

    Those are the first few of each kind, in the command-line tests and in one of eight others. `up` would
    take another binary for an upgrade, so it has the same throughout a test.
    """
    RUNS[command] += 1
    if "BIER_SAMPLE" not in os.environ or BIER != os.environ.get("BIER"):
        return BIER
    test = os.environ.get("PYTEST_CURRENT_TEST", "").rsplit(" ", 1)[0]
    sampled = test.startswith("cli/") or zlib.crc32(test.encode()) % 8 == 0
    return BIER if command == "up" or (sampled and RUNS[command] <= most) else RELEASE


def bier(*argv, **options):
    return run(binary_for(argv[:1], most=20), *argv, **options)


def confined(folder, setup, *wrapper):
    """A bier with mounts of its own, which the shell command `setup` changes."""
    with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as script:
        script.write(f"""#!/bin/sh\nexec unshare -m sh -c '{setup} && exec "$@"' - {" ".join(wrapper)} {BIER} "$@"\n""")
    os.chmod(script.name, 0o755)
    return script.name


def bier_json(*argv, **options):
    return json.loads(bier(*argv, "--json", **options).stdout)


def tables(topology, node):
    return bier_json("tables", "-", "--node", node, stdin=topology)


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def wait_for(condition, seconds=20):
    """Most conditions run a command, so a long wait asks less often, and leaves the CPUs to other tests."""
    deadline, pause = time.monotonic() + seconds * PATIENCE, 0.01
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
        pause = min(1.3 * pause, 0.1)
    return result


def write_json(path, value):
    path.write_text(json.dumps(value))
    return path
