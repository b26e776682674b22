import contextlib

import pytest

from tests.workloads.builders import planned
from tests.workloads.loopback import Pods
from tests.workloads.memory import Cluster


@pytest.fixture
def run(springctl, tmp_path):
    """Starts real proxies, for the workloads of a cluster or those that `plan` prints."""
    with contextlib.ExitStack() as stack:

        def run(*objects, protocol="HTTP", prepare=lambda pods: None):
            if isinstance(objects[0], Cluster):
                items = objects[0].items()
            else:
                items = planned(springctl, *objects)
            pods = Pods(items, tmp_path, protocol)
            stack.callback(pods.stop)
            prepare(pods)
            pods.start()
            return pods

        yield run
    complaints = [log.read_text() for log in tmp_path.glob("*-127.*.log")]
    assert [text for text in complaints if "rejected" in text or "eprecated" in text] == []
