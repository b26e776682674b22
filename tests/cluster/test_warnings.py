"""Warnings in the statuses that the running operator writes."""

from tests.builders import VM, node, source, substrate, template
from tests.cluster.checks import assert_writes_stop, says


def inputs(priced, memory):
    site = {"name": "a", "capacity": {"cpu": 4, "memory": "1Gi"}, "cost": {priced: 1}}
    level = {"demand": {"cpu": {"base": 1}, "memory": {"base": memory}}}
    return substrate(nodes=[site, node("b")]), template(versions=[VM | {"levels": [level]}])


def test_warnings_are_written_once_and_cleared_when_mended(plane, start):
    def warnings():
        found = (
            says(plane, "Substrate", "net", "Planned"),
            says(plane, "ServiceTemplate", "web", "Served"),
        )
        return [each["status"].get("warnings") for each in found]

    plane.apply(*inputs("CPU", "256m"), source())
    operator = start()
    (misspelt, free), (small,) = warnings()
    assert "did you mean 'cpu'?" in misspelt
    assert "'cpu' is free on node a" in free
    assert "write 256Mi" in small
    assert_writes_stop(plane, operator)
    plane.apply(*inputs("cpu", "256Mi"))
    assert warnings() == [None, None]
