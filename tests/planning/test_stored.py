"""What an earlier release stored must open whole, and cause no change."""

from pathlib import Path

import pytest
import yaml

from tests.planning.simulation import Simulation


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.stem
)
def test_stored_objects_stay_settled(path):
    stored = list(yaml.safe_load_all(path.read_text()))
    cluster = Simulation(*stored)
    (overlay,) = (each for each in stored if each["kind"] == "Overlay")
    assert [service.settled for service in cluster.plan.paced.problem.services] == [True]
    assert all(cluster.get()[part] == overlay[part] for part in ("metadata", "spec"))
