"""Replays that can be followed by hand: below 20 Mbit/s the VM is best, and it takes up to 40."""

import pytest

from spring_operator.errors import InputError
from spring_operator.files.timestamps.time_axis import TimeAxis
from spring_operator.planning.input.options import Options
from spring_operator.replaying.replay import MOST_CONTINUATIONS, Scenario, replay
from spring_operator.replaying.settings import Failure, read_failure, read_rule, read_setting
from spring_operator.replaying.sources import SourceMatcher
from spring_operator.replaying.summary import Run
from spring_operator.replaying.timeline import Timeline
from spring_operator.snapshot.reader import SnapshotReader
from tests.builders import VM, machine, node, source, substrate, template
from tests.planning.discovered import Cluster, from_machines
from tests.planning.simulation import Simulation
from tests.planning.solvers import cutting_short

HOUR = 3600
ONE_NODE = [node("a", gpu=1)]
ON_VM, ON_GPU = {"vm": 1}, {"accelerated": 1}


def run(objects, rates, setting="current", every=HOUR, fail=(), notes=None, **how):
    rates = rates if isinstance(rates, dict) else {"a": rates}
    timeline = Timeline("day", [every * n for n in range(len(max(rates.values(), key=len)))], rates)
    snapshot = SnapshotReader().read(objects)
    templates = list(snapshot.templates.values())
    matcher = SourceMatcher(snapshot, templates, ([] if notes is None else notes).append)
    sources = matcher.match(timeline, how.get("kind"), how.get("skips_unknown", False))
    scenario = Scenario(objects, timeline, sources, {each.key for each in templates}, fail)
    steps = replay(scenario, read_setting(setting), how.get("options", Options(iterations=2)))
    return Run(setting, list(steps), timeline.end)


def service(**stability):
    return [substrate(nodes=ONE_NODE, stability=stability), template(), source()]


def story(replayed):
    return [(s.offset, *s.events, s.versions, s.churn, s.held_back) for s in replayed.steps]


def asked(replayed):
    return [step.requested_mbps for step in replayed.steps if "sample" in step.events]


def test_a_saving_waits_for_the_window_and_a_needed_change_does_not():
    replayed = run(service(window="15m"), [100, 2, 100])
    assert story(replayed) == [
        (0, "sample", ON_GPU, 0, 0),
        (HOUR, "sample", ON_GPU, 0, 1),
        (HOUR + 900, "window", ON_VM, 1, 0),
        (2 * HOUR, "sample", ON_GPU, 1, 0),
    ]
    assert (replayed.changes, replayed.served_share) == (2, 1)
    assert replayed.mean_cost == pytest.approx((2.25 * 10 + 0.75 * 1.2) / 3)


def test_a_setting_replaces_only_its_own_fields():
    objects = service(window="2h", churnBudgetPerHour=0)
    changes = {
        setting: run(objects, [100, 2, 100], setting).changes
        for setting in ("window=0s", "churnBudgetPerHour=none", "window=0,churnBudgetPerHour=none")
    }
    assert list(changes.values()) == [0, 0, 2]


def test_a_spent_budget_wakes_the_operator_an_hour_later():
    replayed = run(service(window="0s", churnBudgetPerHour=1), [100, 2, 100, 2, 2], every=1500)
    assert story(replayed)[3:5] == [(4500, "sample", ON_GPU, 0, 1), (5100, "budget", ON_VM, 1, 0)]


def test_unneeded_replicas_go_after_the_window():
    scaling = template(versions=[VM | {"maxReplicas": 4}])
    steps = run([substrate(nodes=ONE_NODE, window="10m"), scaling, source()], [100, 10]).steps
    assert [(s.offset, *s.events, s.replicas, s.churn) for s in steps] == [
        (0, "sample", 3, 0),
        (HOUR, "sample", 3, 0),
        (HOUR + 600, "replicas", 1, 0),
    ]


def test_a_plan_that_the_time_limit_cuts_short_goes_on_but_not_for_ever(monkeypatch):
    cutting_short(monkeypatch, 0)
    steps = run(service(), [10, 10]).steps
    assert all(step.is_cut_short for step in steps)
    assert [step.events for step in steps] == 2 * [
        ["sample"],
        *[["unfinished"]] * MOST_CONTINUATIONS,
    ]


def test_a_failure_moves_traffic_at_once_and_recovery_brings_it_back_after_the_window():
    nodes = [node("a", cpu=0), node("b"), node("c", price=9)]
    links = [{"from": "a", "to": end, "bandwidthMbps": 100, "delayMs": 1} for end in "bc"]
    objects = [substrate(nodes=nodes, links=links, window="5m"), template(), source()]
    replayed = run(objects, [10, 10], fail=[Failure("b", 600, 1200)])
    assert [(s.offset, *s.events, s.cost, s.churn, s.moved_mbps) for s in replayed.steps] == [
        (0, "sample", 2, 0, 0),
        (600, "b fails", 18, 2, 10),
        (1200, "b recovers", 18, 0, 0),
        (1500, "window", 2, 2, 10),
        (HOUR, "sample", 2, 0, 0),
    ]


def test_traffic_of_a_failed_node_is_unserved_until_the_last_of_its_failures_ends():
    failures = [Failure("a", 0, HOUR), Failure("a", 1800, 1.5 * HOUR)]
    replayed = run(service(), [10, 10], fail=failures)
    assert (replayed.seconds_short, replayed.served_share) == (1.5 * HOUR, 0.25)
    assert [s.offset for s in replayed.steps if "a recovers" in s.events] == [1.5 * HOUR]


def test_a_discovered_node_fails_and_recovers_too():
    cluster = Cluster(from_machines(), machine("a"), template(), source())
    steps = run(list(cluster.objects.values()), [10, 10], fail=[Failure("a", 60, 120)]).steps
    assert [step.served_mbps for step in steps] == [10, 0, 10, 10]


def test_it_starts_from_the_overlays_that_are_given():
    overlay = Simulation(substrate(nodes=ONE_NODE), template(), source(100)).get()
    del overlay["metadata"]["ownerReferences"]
    replayed = run([*service(window="5m"), overlay], [2, 2])
    assert story(replayed)[:2] == [(0, "sample", ON_GPU, 0, 1), (300, "window", ON_VM, 1, 0)]


def test_names_are_nodes_or_sources_and_the_rest_keep_their_rates():
    sources = source(1, name="x"), source(3, name="y"), source(5, node="b", name="z")
    objects, notes = [substrate(), template(), *sources], []
    assert asked(run(objects, {"A": [8, 16], "c": [None, 2]}, notes=notes)) == [13, 23]
    assert [note.rpartition(": ")[2] for note in notes] == ["'A' as a", "c", "A", "z"]
    assert asked(run(objects, {"x": [2, 4], "default/z": [0, 1]})) == [5, 8]


def test_a_measured_source_has_its_headroom_tolerance_and_bounds():
    query = {"query": "up", "headroomPercent": 50, "tolerancePercent": 10, "maxMbps": 30}
    objects = [substrate(), template(), source(None, rateFrom=query)]
    assert asked(run(objects, [10, 10.9, 12, 100])) == [15, 15, 18, 30]


def test_unknown_names_are_refused_unless_they_may_be_skipped():
    rates, notes = {"a": [1, 2], "mars": [4, 4]}, []
    with pytest.raises(InputError, match=r"no node or SourceInstance 'mars'(?s:.*)--skip-unknown"):
        run(service(), rates)
    assert asked(run(service(), rates, notes=notes, skips_unknown=True)) == [1, 2]
    assert notes == ["left out, as they match nothing: mars"]


def test_a_name_of_both_a_node_and_a_source_elsewhere_needs_a_choice():
    objects = [substrate(), template(), source(5, name="b")]
    with pytest.raises(InputError, match="set --names"):
        run(objects, {"b": [1, 2]})
    assert asked(run(objects, {"b": [1, 2]}, kind="sources")) == [1, 2]
    assert asked(run(objects, {"b": [1, 2]}, kind="nodes")) == [6, 7]


@pytest.mark.parametrize(
    ("objects", "rates", "said"),
    [
        ([source()], {"a": [1, 2], "web": [1, 2]}, "are the same source"),
        ([template("other")], [1, 2], "could be for several services; set --template"),
        ([source()], [1, 1e30], "at 01:00, .*web is not planned: .*rateMbps"),
    ],
)
def test_rates_that_cannot_be_followed_are_refused(objects, rates, said):
    with pytest.raises(InputError, match=said):
        run([substrate(), template(), *objects], rates)


DATED = Timeline("day", [0, 12 * HOUR], {}, TimeAxis(1709251200 + 18 * HOUR, is_dated=True))


@pytest.mark.parametrize(
    "text", ["a@2h..8h", "a@20:00..02:00", "a@2024-03-01 20:00..2 March 2024 2am"]
)
def test_times_of_a_failure(text):
    assert read_failure(text, DATED) == Failure("a", 2 * HOUR, 8 * HOUR)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a", "write NODE@TIME"),
        ("a@6", "write 6h for so long after the first sample"),
        ("a@25h", "from 2024-03-01 18:00 to 2024-03-02 18:00"),
        ("a@2h..1h", "does not end after it begins"),
        ("a@20:00Z", "has a zone, and the series has none"),
    ],
)
def test_a_bad_failure_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        read_failure(text, DATED)


@pytest.mark.parametrize(
    ("read", "text", "said"),
    [
        (read_setting, "minGain=5", "did you mean 'minGainPercent'"),
        (read_setting, "window=5", "write it with a unit"),
        (read_setting, "window=1h,window=2h", "give each field once"),
        (read_rule, "four=1m", "did you mean 'for'"),
    ],
)
def test_a_bad_setting_is_refused(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)
