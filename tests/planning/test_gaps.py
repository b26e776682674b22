"""The bound, the gap and its tolerance, between the solver and the user."""

import json
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

import spring_solver as solver
from benchmarks import cases
from spring_operator.cli.main import springctl
from spring_operator.controller.runtime.figures import figures_of
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.snapshot.record import REOPTIMIZE
from tests.builders import machine, source, substrate, template
from tests.planning.discovered import Cluster, from_machines
from tests.planning.simulation import Simulation
from tests.planning.solvers import proving_only

SERVICE = template(), source(10)  # its best first tier is 6


def run_of(cluster):
    return cluster.get()["status"]["solver"]


def gap_metric(metrics, cluster):
    metrics.show("net", figures_of(cluster.plan, cluster.objects))
    return metrics.registry.get_sample_value("spring_solver_gap_ratio", {"substrate": "net"})


def plan(*arguments, objects=None):
    text = json.dumps(objects or [substrate(), *SERVICE])
    return CliRunner().invoke(springctl, ["plan", "-f", "-", *arguments], text)


@pytest.fixture
def spy(monkeypatch):
    monkeypatch.setattr(solver, "solve", Mock(wraps=solver.solve))
    return solver.solve


def test_a_changed_tolerance_reaches_the_solver_and_moves_nothing(spy):
    cluster = Simulation(substrate(), *SERVICE)
    spec = cluster.get()["spec"]
    assert spy.call_args.kwargs["gap_tolerance"] == 0
    cluster.apply(substrate(solver={"gapTolerancePercent": 2}))
    assert spy.call_args.kwargs["gap_tolerance"] == 0.02
    assert (cluster.plan.answer.has_solved, cluster.get()["spec"]) == (True, spec)


@pytest.mark.parametrize(("given", "share"), [("5", 0.05), ("5%", 0.05), ("0", 0)])
def test_the_option_replaces_the_substrates_tolerance(spy, given, share):
    objects = [substrate(solver={"gapTolerancePercent": 2}), *SERVICE]
    plan("--gap-tolerance-percent", given, objects=objects)
    assert spy.call_args.kwargs["gap_tolerance"] == share


@pytest.mark.parametrize("given", ["-1", "101", "nan"])
def test_a_tolerance_is_a_percentage(given):
    assert plan("--gap-tolerance-percent", given).exit_code == 2


def test_the_gap_outlasts_plans_that_solve_nothing_and_a_restart(monkeypatch):
    proving_only(monkeypatch, 0.05)
    cluster, metrics = Simulation(substrate(), *SERVICE), Metrics()
    first = run_of(cluster)
    assert (first["bound"], first["gap"], "note" in first) == (5.7, 0.05, False)
    assert gap_metric(metrics, cluster) == pytest.approx(0.05)
    assert run_of(cluster.reconcile()) == first
    assert gap_metric(metrics, cluster) == pytest.approx(0.05)
    assert gap_metric(Metrics(), cluster) == 0.05


def test_a_bound_of_0_is_no_bound(monkeypatch):
    proving_only(monkeypatch, 1)
    cluster = Simulation(substrate(), *SERVICE)
    assert run_of(cluster).keys() == {"mode", "seconds", "optimal"}
    assert gap_metric(Metrics(), cluster) is None
    assert "could save" not in plan().output


def test_a_wide_gap_is_noted_until_its_cure_proves_the_same_plan(monkeypatch):
    with monkeypatch.context() as patch:
        proving_only(patch, 0.3)
        cluster = Simulation(substrate(), *SERVICE)
    longer = substrate(solver={"timeLimit": "1m"})
    note = run_of(cluster.apply(longer))["note"]
    assert "could save at most 30.0%" in note
    assert (
        f"solver.timeLimit, then run `kubectl annotate --overwrite substrate/net {REOPTIMIZE}="
        in note
    )
    longer["metadata"]["annotations"] = {REOPTIMIZE: "1"}
    run = run_of(cluster.apply(longer))
    assert (run["gap"], "note" in run, cluster.record().revision) == (0, False, 1)


def test_a_tolerated_gap_and_that_of_a_later_change_get_no_note(monkeypatch):
    proving_only(monkeypatch, 0.3)
    tolerant = Simulation(substrate(solver={"gapTolerancePercent": 40}), *SERVICE)
    changed = Simulation(substrate(), *SERVICE).apply(source(12))
    for run in map(run_of, (tolerant, changed)):
        assert (run["gap"], "note" in run) == (0.3, False)


def test_the_table_has_the_bound_the_gap_and_the_cure(monkeypatch):
    proving_only(monkeypatch, 0.3)
    done = plan()
    headings, row = (line.split() for line in done.stdout.splitlines()[:2])
    assert (headings[-1], row[-1]) == ("GAP", "30.0%")
    assert "the first tier is 6 with a lower bound of 4.2" in done.stderr
    assert "a longer --time-limit with --reoptimize" in done.stderr
    overlays = json.loads(plan("-ojson").stdout)["items"]
    assert "30.0%" in plan(objects=[substrate(), *SERVICE, *overlays]).stdout


def test_a_plan_that_had_to_be_packed_again_keeps_the_first_bound(spy):
    big = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 5}}}]}
    services = [each for n in ("web", "x", "y") for each in (template(n, [big]), source(1, n))]
    machines = machine("a1", zone="a"), machine("a2", zone="a"), machine("b1", zone="b", dear="yes")
    cluster = Cluster(from_machines(groupBy="zone"), *machines, *services)
    run = run_of(cluster)  # three pods fit zone a's 16 cpu, but not its two machines
    assert spy.call_count > 1
    assert (run["bound"], run["gap"], run["optimal"]) == (15, 0.25, False)


def test_a_full_network_has_a_bound_on_its_unserved_traffic_that_is_written_once():
    cluster = Simulation(substrate(), template(), source(5000))
    status = cluster.get()["status"]
    assert 0 < run_of(cluster)["leastUnservedMbps"] <= 5000 - status["servedMbps"] + 1e-3
    cluster.wait(minutes=10)
    assert cluster.get()["status"] == status
    assert "leastUnservedMbps" not in run_of(Simulation(substrate(), *SERVICE))


def test_plan_prints_the_bound_on_unserved_traffic():
    case = cases.backbone("sndlib/nobel-us", 3, 0, bandwidths=[1])
    assert "are unserved, with a lower bound of" in plan("--iterations=0", objects=case).stderr
