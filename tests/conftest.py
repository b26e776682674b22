"""What holds for the whole suite: seeds, the order of the tests, and missing tools."""

import gc
import os
import sys
from itertools import islice, pairwise

import pytest
from hypothesis import HealthCheck, settings

from testbed.processes import MissingToolError

# Without cached bytecode, each process that a test starts would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Programs in Go, such as the API server and kubectl, trade some memory for less processor time.
os.environ.setdefault("GOGC", "400")
gc.set_threshold(50_000)  # Python does the same here, as it does in springctl.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

pytest_plugins = ["tests.fixtures"]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Lets all processes but one begin with the files that use a control plane.

    Those tests are long and often wait, while the last process keeps the cores busy. xdist gives
    each process an equal slice of this list, and an idle one takes from the end of another's.
    """
    processes = getattr(config, "workerinput", {}).get("workercount", 1)
    slow_files = {item.path for item in items if "control_plane" in item.fixturenames}
    slow = [item for item in items if item.path in slow_files]
    others = (item for item in items if item.path not in slow_files)
    if processes > 1:
        ordered, size = [], len(items) // processes
        ends = (len(slow) * number // (processes - 1) for number in range(processes))
        for start, end in pairwise(ends):
            ordered += [*slow[start:end], *islice(others, max(0, size - (end - start)))]
        items[:] = [*ordered, *others]


def pytest_collection_finish():
    gc.freeze()  # The imported modules are no garbage, so no collection needs to visit them.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    return (yield from skipping_without_tools())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from skipping_without_tools())


def skipping_without_tools():
    try:
        return (yield)
    except MissingToolError as error:
        if os.environ.get("CI") == "true":
            raise
        pytest.skip(f"NOT TESTED: {error}")
