"""Conditions that many cluster tests wait for."""

from collections import Counter

import yaml

from benchmarks.running import problem_of
from spring_operator.objects import KINDS
from spring_operator.resources.overlay import OverlaySpec
from spring_operator.snapshot.conversion import overlay_of
from spring_solver import verify
from testbed.operator import CHART
from testbed.processes import until
from tests.builders import condition, placement


def says(plane, kind, name, reason, namespace="default"):
    """Waits until the object's Ready condition has this reason for its current generation."""

    def current():
        found = plane.get(kind, name, namespace)
        ready = condition(found)
        if (
            ready.get("reason") == reason
            and ready["observedGeneration"] == found["metadata"]["generation"]
        ):
            return found
        return None

    return until(current, f"{kind} {name} to say {reason}")


def runs(plane, expected, name="web"):
    until(lambda: placement(plane.get("Overlay", name)) == expected, f"{name} to be {expected}")


def set_rate(plane, mbps, name="web"):
    plane.patch("SourceInstance", name, spec={"rateMbps": mbps})


def events(plane, reason):
    return [event for event in plane.all("Event") if event["reason"] == reason]


def objects(plane):
    return [found for kind in KINDS for found in plane.all(kind)]


def decisions(plane):
    return {
        "{namespace}/{name}".format(**found["metadata"]): overlay_of(
            OverlaySpec.model_validate(found["spec"])
        )
        for found in plane.all("Overlay")
    }


def gpus_taken(plane):
    usage = sum((Counter(overlay.usage) for overlay in decisions(plane).values()), Counter())
    return {node: amount for (_, node, resource), amount in usage.items() if resource == "gpu"}


def converged(plane):
    """Waits until every object is Ready, and checks the stored Overlays and the conventions."""

    def all_ready():
        found = objects(plane)
        ready = all(
            (condition(each).get("status"), each["status"]["observedGeneration"])
            == ("True", each["metadata"]["generation"])
            for each in found
        )
        rates = sum(each["spec"].get("rateMbps", 0) for each in found)
        served = sum(
            each["status"].get("servedMbps", 0) for each in found if each["kind"] == "Overlay"
        )
        return ready and rates == served and found

    found = until(all_ready, "every object to be Ready")
    assert verify(problem_of(found), decisions(plane)) == []
    assert not any(
        condition(each, "Stalled") or each["metadata"].get("finalizers") for each in found
    )


def assert_writes_stop(plane, operator):
    """Makes the operator plan again and again, until it writes nothing twice in a row.

    Each plan is set off by a label on the Substrates that means nothing to the operator.
    """

    def replan():
        done = operator.metric("spring_reconcile_duration_seconds_count")
        for found in plane.all("Substrate"):
            plane.patch(
                "Substrate",
                found["metadata"]["name"],
                metadata={"labels": {"mark": f"{done:g}"}},
            )
        until(
            lambda: operator.metric("spring_reconcile_duration_seconds_count") > done, "a reconcile"
        )
        return operator.writes()

    # The first labels may collide with the last writes of a reconcile that was still running.
    counts = []
    while len(counts) < 3 or len(set(counts[-3:])) > 1:
        assert len(counts) < 8, f"the writes go on: {counts}"
        counts.append(replan())


def rendered(plane, *settings):
    text = plane.helm("template", "spring-operator", CHART, *(f"--set={each}" for each in settings))
    return {found["kind"]: found for found in yaml.safe_load_all(text) if found}


def rules(plane, *settings):
    settings = (f"prometheusRule.{each}" for each in ("enabled=true", *settings))
    return rendered(plane, *settings)["PrometheusRule"]["spec"]
