"""The idle search in the running operator."""

import itertools
from pathlib import Path

from benchmarks.cases import backbone
from testbed.processes import until
from tests.builders import VM, source, template
from tests.cluster.checks import assert_writes_stop, runs, set_rate
from tests.planning.test_idle import ON_A, ON_B, network


def is_searching(operator):
    return operator.metric("spring_idle_searching")


def test_it_applies_only_by_choice_rests_across_a_restart_and_gives_way(plane, start):
    def status(kind="Overlay", name="web"):
        return (plane.get(kind, name) or {}).get("status", {})

    operator, net = start("--idle-cpu=1"), network(applyIdleSavings=False)
    net["spec"]["solver"] = {"mode": "Greedy"}  # Its plans leave web alone when x frees node a.
    x = template("x", [VM], delay=0, priority=1), source(40, "x")
    plane.apply(net, *x, template(versions=[VM]), source(30))
    runs(plane, ON_B)
    set_rate(plane, 1, "x")
    until(lambda: status(name="x").get("servedMbps") == 1, "x to shrink")
    plane.apply(template("unused"))  # After an edit, a search does not wait for its minute.
    until(lambda: "saving" in status() and not is_searching(operator), "a saving, and rest")
    until(lambda: len(operator.worker_ids()) == 1, "the searching process to end")
    until(lambda: "searchedFor" in status("Substrate", "net"), "the rest to be noted")
    assert_writes_stop(plane, operator)
    operator.kill()

    operator = start("--idle-cpu=1")
    until(lambda: operator.samples("spring_idle_searching") and not is_searching(operator), "rest")
    assert (operator.writes(), operator.metric("spring_idle_rounds_total")) == (0, 0)
    runs(plane, ON_B)
    plane.patch("Substrate", "net", spec={"stability": {"applyIdleSavings": True}})
    runs(plane, ON_A)
    until(lambda: operator.metric("spring_idle_applied_overlays_total") == 1, "it to be counted")

    hard, *services = backbone("topozoo/Uninett2010", 3, 0)
    hard["metadata"]["name"], hard["spec"]["solver"] = "hard", {"timeLimit": "100ms"}
    for each in (each for each in services if each["kind"] == "ServiceTemplate"):
        each["spec"]["substrate"] = "hard"
    plane.apply(*services, hard)
    until(lambda: operator.metric("spring_idle_searching", substrate="hard"), "a long search")
    before, rates = operator.metric("spring_idle_interruptions_total"), itertools.cycle((20, 21))

    def is_served_meanwhile():
        set_rate(plane, mbps := next(rates))
        until(lambda: status().get("servedMbps") == mbps, "the new rate")
        used = operator.metric("spring_idle_cpu_seconds_total")
        until(lambda: operator.metric("spring_idle_cpu_seconds_total") > used, "it to go on")
        return operator.metric("spring_idle_interruptions_total") > before

    until(is_served_meanwhile, "a change to interrupt the search")
    workers = operator.worker_ids()
    assert operator.stop() == 0
    assert not any(Path(f"/proc/{pid}").exists() for pid in workers)
