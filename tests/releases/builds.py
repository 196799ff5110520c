"""The builds that are compared: each release, which tests.mk makes from git, and this tree's."""
import contextlib
import dataclasses
import pathlib
from unittest import mock

from support.run import BIER, ROOT, binary_for, run

COMMITS = [line for line in (ROOT / "tests/releases/commits").read_text().splitlines() if line and line[0] != "#"]
assert COMMITS, "with no release, pytest would skip these tests"


@dataclasses.dataclass
class Build:
    tree: pathlib.Path
    binary: str

    @property
    def library(self):
        return self.tree / "build/libbier.so"

    def bier(self, *argv, **options):
        return run(binary_for(argv[:1]) if self.binary == BIER else self.binary, *argv, **options)

    @contextlib.contextmanager
    def in_use(self):
        """Within the block, labs, agents and namespaces run this build."""
        with mock.patch("support.run.BIER", self.binary):
            yield


CURRENT = Build(ROOT, BIER)


def released(commit):
    tree = ROOT / "build/releases" / commit
    assert (tree / "build/bier").exists(), f"release {commit} is not built: run `make test-programs`"
    return Build(tree, str(tree / "build/bier"))
