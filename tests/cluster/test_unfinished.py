"""The running operator, with a solver that gets to one source at a time."""

import os

from testbed.processes import ROOT
from tests.builders import VM, source, substrate, template
from tests.cluster.checks import assert_writes_stop, says

SLOW_SOLVER = """
import pytest
from tests.planning.solvers import cutting_short
cutting_short(pytest.MonkeyPatch(), 1)
"""


def test_the_operator_goes_on_unasked_until_all_is_served(plane, start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SLOW_SOLVER)  # so that its workers load it too
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{ROOT}", prepend=os.pathsep)
    sources = [source(10, node=name, name=name) for name in "abc"]
    plane.apply(substrate(window="1h"), template(versions=[VM], delay=0), *sources)
    operator = start()
    assert says(plane, "Overlay", "web", "Served")["status"]["revision"] == 3
    assert_writes_stop(plane, operator)
