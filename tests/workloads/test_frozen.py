"""The workloads of a frozen design are left alone."""

from tests.workloads.builders import dpi, table
from tests.workloads.memory import applying, deployed, named

SILENT = "Unknown", "2030-01-01T00:00:00Z"


def without(kind, name):
    return lambda cluster: cluster.delete(kind, name)


PRIORITISED = dpi()
PRIORITISED["spec"]["components"][1]["versions"][0]["podTemplate"]["spec"]["priorityClassName"] = (
    "x"
)


@table(
    ("change", "reason", "words"),
    {
        "paused": (applying(dpi(spec={"paused": True}, image="new")), "Frozen", "its template"),
        "invalid": (applying(dpi(spec={"priority": "high"})), "Frozen", "its template"),
        "beyond the policy": (applying(PRIORITISED), "Refused", "allow 'scheduling'"),
        "without a Substrate": (without("Substrate", "net"), "Frozen", "its Substrate"),
        "most Nodes are Unknown": (
            applying(named("a", ready=SILENT), named("b", ready=SILENT)),
            *("Frozen", "2 Nodes turned Unknown"),
        ),
    },
)
def test_a_frozen_design_touches_nothing(change, reason, words):
    cluster = deployed()
    change(cluster)
    assert cluster.run(300) == []
    assert all(step.wanted + step.obsolete == [] for step in cluster.steps)
    assert cluster.summary() == (reason, reason == "Refused", 0)
    assert words in cluster.workloads()["message"]
    cluster.make_unready("dpi@a")
    cluster.run()
    assert (cluster.states(), cluster.summary()[2]) == ({"dpi@a": "Progressing"}, 50)
