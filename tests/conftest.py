import contextlib
import functools
import os

import pytest

pytest.register_assert_rewrite("support")

from support.lab import Lab  # noqa: E402
from support.rig import Rig  # noqa: E402
from support.run import RUNS  # noqa: E402
from support.site import Site  # noqa: E402


@pytest.fixture(autouse=True)
def first_runs_are_sanitized():
    RUNS.clear()


@pytest.fixture
def stack():
    """Undoes what a test made. Kernel tests fail without root; they are never skipped."""
    assert os.geteuid() == 0, "these tests make network namespaces: run `sudo make test`"
    with contextlib.ExitStack() as undo:
        yield undo


@pytest.fixture
def rig(stack):
    return functools.partial(Rig, stack)


@pytest.fixture
def lab(stack, tmp_path):
    return functools.partial(Lab, stack, tmp_path)


@pytest.fixture
def site(stack, tmp_path):
    return Site(stack, tmp_path)


@pytest.fixture(params=["xdp", "tc"])
def datapath(request):
    return request.param
