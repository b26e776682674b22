import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from testbed.processes import MissingToolError

# Without cached bytecode, each process that a test starts would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Programs in Go, such as the API server and kubectl, trade some memory for less processor time.
os.environ.setdefault("GOGC", "400")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

pytest_plugins = ["tests.fixtures"]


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
