"""The running operator, with more new services than it plans at once."""

import os

from tests.builders import VM, source, substrate, template
from tests.cluster.checks import assert_writes_stop, converged

SMALL_BATCHES = """
from spring_operator.controller.plans import newcomers
newcomers._MOST_AT_ONCE = newcomers._BATCH = 1
"""


def test_batches_follow_each_other_unasked_and_no_overlay_is_written_twice(
    plane, start, tmp_path, monkeypatch
):
    (tmp_path / "sitecustomize.py").write_text(SMALL_BATCHES)  # so that its workers load it too
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    names = [f"s{index}" for index in range(12)]
    plane.apply(substrate(), *(template(n, [VM]) for n in names), *(source(1, n) for n in names))
    operator = start()
    converged(plane)
    runs = [each["status"]["solver"] for each in plane.all("Overlay")]
    assert ["in batches" in run["note"] for run in runs] == [True] * 12
    assert operator.metric("spring_api_writes_total", kind="Overlay", method="PUT") == 0
    assert_writes_stop(plane, operator)
