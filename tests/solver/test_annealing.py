"""The annealing, without the whole MIP that would answer these small problems first."""

import math
import os
import random
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import pytest

import spring_solver
from benchmarks import cases, classics, textbook
from benchmarks.running import problem_of
from spring_solver import Level, Linear, Link, Machine, Problem, Substrate, solve, solving
from spring_solver.expansion import unrolling
from spring_solver.greedy.schedule import place_all
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.search import loop
from spring_solver.search.annealing import batch as batches
from spring_solver.search.annealing.batch import Batch, expand
from spring_solver.search.annealing.search import AnnealingSearch, is_movable, load
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop
from tests.solver.problems import (
    ACCELERATED,
    VM,
    dpi,
    line,
    node,
    random_change,
    random_problem,
    service,
    with_replicas,
)

REPEATABLE = Stop(iterations=1)


def annealed(problem, moves=5_000, after_greedy=True):
    """The incumbent, the overlays that one chain ends at, and that chain's own price for them."""
    incumbent = Incumbent(problem)
    if after_greedy:
        place_all(incumbent, Stop(), 0.0)
    services = [s for s in problem.services if s.name in incumbent.open]
    movable = {s.name for s in services if is_movable(incumbent, s)}
    batch = services and Batch(expand(incumbent, services, Stop()), movable, REPEATABLE, seed=0)
    if not (batch and batch.start):
        return incumbent, {}, None
    batch.start.cool(REPEATABLE, moves, 0, threading.Event())
    return incumbent, batch.overlays(batch.start), batch.start.rank()[-1]


def score_after(problem, moves=5_000):
    incumbent, overlays, _ = annealed(problem, moves, after_greedy=False)
    assert incumbent.is_valid(overlays)
    return incumbent.score(overlays)


def varied_problem(seed):
    problem = random_problem(rng := random.Random(seed))
    if rng.random() < 0.4:
        problem = with_replicas(rng, problem)
    if rng.random() < 0.4:
        problem = random_change(rng, problem, solve(problem, "greedy", iterations=0).overlays)
    return problem


def test_a_chain_ends_at_a_valid_plan_that_is_no_dearer_than_it_says():
    checked = 0
    for seed in range(120):
        incumbent, overlays, price = annealed(varied_problem(seed), moves=640)
        if overlays:
            assert incumbent.is_valid(overlays), seed
            if not any(service.previous for service in incumbent.problem.services):
                assert incumbent.score(overlays)[FIRST_TIER] <= price * (1 + 1e-5) + 1e-6, seed
                checked += 1
    assert checked >= 50


@pytest.mark.parametrize(
    ("data", "as_case"),
    [
        (classics.covering(40, 150, 0.08, 1), classics.covering_case),
        (classics.location(20, 12, 4, 1), classics.location_case),
        (classics.location(20, 12, 4, 1), classics.toll_case),
        (classics.dense(20, 1), classics.location_case),
    ],
    ids=["covering", "location", "tolls", "dense"],
)
def test_it_comes_within_a_percent_of_the_textbook_optimum_where_greedy_does_not(data, as_case):
    problem, optimum = problem_of(as_case(data)), textbook.solve(data, 60).objective
    assert solve(problem, "greedy").objective[0] > 1.02 * optimum
    assert score_after(problem, 20_000)[FIRST_TIER] == pytest.approx(optimum, rel=0.01)


def test_it_merges_the_small_instances_of_a_wide_service():
    problem = problem_of(cases.wide(60, 1, 25, 0))
    score = score_after(problem)
    assert not score.unserved_mbps
    assert score[FIRST_TIER] < 0.9 * solve(problem, "greedy").objective[0]


def test_the_one_accelerator_goes_to_the_service_that_gains_most():
    slow = replace(VM, processing_time_ms=Linear(per_mbps=4))
    services = [service(39, name=f"s{index}") for index in range(20)]
    services.append(service(30, dpi(slow, ACCELERATED), "needy"))
    problem = Problem(line(node("a", gpu=1, cpu=500)), services)
    assert solve(problem, "greedy").overlays["needy"].versions == {("dpi", "a"): "vm"}
    assert annealed(problem)[1]["needy"].versions == {("dpi", "a"): "accelerated"}


def test_it_serves_more_of_a_full_network():
    problem = problem_of(cases.overfull("sndlib/nobel-us", 14, 0))
    greedy = solve(problem, "greedy", iterations=0)
    unserved = sum(part.mbps for parts in greedy.shortfalls.values() for part in parts)
    assert score_after(problem, 20_000).unserved_mbps < 0.9 * unserved


def test_the_higher_priority_gets_the_only_room():
    services = [service(40, dpi(VM), "low"), service(40, dpi(VM), "high", priority=1)]
    overlays = annealed(Problem(line(node("a", cpu=5)), services), after_greedy=False)[1]
    assert (overlays["high"].entering, overlays["low"].entering) == ({"a": 40}, {})


def test_a_higher_priority_keeps_its_room_however_much_more_the_lower_ones_could_serve():
    heavy = replace(VM, levels=[Level({"cpu": Linear(0, 1)})])
    light = replace(VM, levels=[Level({"cpu": Linear(0, 0.02)})])
    services = [service(500, dpi(light), f"s{rank}", priority=rank) for rank in range(7)]
    services.append(service(10, dpi(heavy), "top", priority=7))
    overlays = annealed(Problem(line(node("a", cpu=12)), services))[1]
    assert overlays["top"].entering == {"a": 10}


def test_a_search_without_a_time_limit_ends_at_its_gap_tolerance():
    problem = problem_of(cases.wide(60, 1, 25, 0))
    assert solve(problem, time_limit=math.inf, gap_tolerance=0.12).gap <= 0.12


@pytest.mark.parametrize("is_full", [False, True])
def test_a_tiny_source_is_not_given_up_to_save_its_instances(is_full):
    problem = problem_of(cases.wide(60, 1, 25, 0))
    (wide,), names = problem.services, list(problem.substrate.node)
    tiny = service(0.01, dpi(VM, delay=0), "tiny", at=names[0])
    stuck = service(50 * is_full, dpi(replace(VM, node_selector={"no": "node"})), at=names[0])
    score = score_after(replace(problem, services=[wide, tiny, stuck]))
    assert score.unserved_mbps == pytest.approx(50 * is_full)


def test_it_keeps_a_dearer_instance_whose_move_would_not_pay_for_its_churn():
    before = solve(Problem(line(node("a", 1.2)), [service(30, dpi(VM))])).overlays["web"]
    substrate, running = line(node("a", 1.2), node("b")), service(31, dpi(VM), previous=before)
    for percent, expected in ((25, "a"), (0, "b")):
        overlays = annealed(Problem(substrate, [running], min_gain_percent=percent))[1]
        assert overlays["web"].versions == {("dpi", expected): "vm"}


def test_it_sizes_replicas_for_the_machines():
    version = replace(VM, max_replicas=10, pool="small")
    zone = node("a", cpu=64, pools={"small": [Machine({"cpu": 3})] * 4})
    incumbent, overlays, _ = annealed(Problem(line(zone), [service(70, dpi(version))]))
    assert incumbent.is_valid(overlays)
    assert (overlays["web"].entering, overlays["web"].replicas) == ({"a": 70}, {("dpi", "a"): 4})


def test_it_takes_a_longer_path_where_the_shortest_is_too_narrow():
    links = [Link("a", "c", 10, 1), Link("a", "b", 99, 1), Link("b", "c", 99, 1)]
    substrate = Substrate([node("a", cpu=0), node("b", cpu=0), node("c")], links)
    assert not score_after(Problem(substrate, [service(40, dpi(VM))])).unserved_mbps


def test_a_cheap_node_beyond_the_listed_ones_still_counts_for_the_bound(monkeypatch):
    monkeypatch.setattr(unrolling, "_FEWEST_ENDS", 2)
    monkeypatch.setattr("spring_solver.expansion.expanding._AMPLE_HOPS", 0)
    substrate = line(*(node(name, 5) for name in "abcde"), node("far", 1))
    incumbent = Incumbent(Problem(substrate, [service(40, dpi(VM, delay=1e6))]))
    expansion = expand(incumbent, incumbent.problem.services, Stop())
    assert Batch(expansion, set(), REPEATABLE, 0).bound == pytest.approx(5 + 16, rel=1e-4)


def test_services_that_are_too_many_for_one_batch_take_turns(monkeypatch):
    monkeypatch.setattr(batches, "_MOST_HOPS", 1)
    incumbent = Incumbent(problem_of(cases.crowded(40, 3, 0)))
    place_all(incumbent, Stop(), 0.0)
    before, search = dict(incumbent.overlays), AnnealingSearch(incumbent, REPEATABLE, 0)
    for _ in range(20):
        if job := search.next_job():
            job.finish(job.work())
    assert len(search.placed) >= 2
    assert incumbent.score_of(before)[FIRST_TIER] < incumbent.score(before)[FIRST_TIER]


def test_a_large_first_placement_is_whole_though_greedy_gets_no_time(monkeypatch):
    monkeypatch.setattr(solving, "_SHARE_BESIDE_SEARCH", 0.0)
    monkeypatch.setattr(loop, "_OVERRUN", 600.0)
    monkeypatch.setattr(batches, "_EXPANDING", 600.0)
    solution = solve(problem_of(cases.crowded(60, 8, 0)), time_limit=2)
    assert not [part for parts in solution.shortfalls.values() for part in parts]


def test_the_compiled_code_of_a_copied_package_loads_without_writing(tmp_path):
    load()
    package = tmp_path / "spring_solver"
    shutil.copytree(Path(spring_solver.__file__).parent, package)
    # Root may write anywhere, so the call by which numba tries a folder is taken away instead.
    script = (
        "import spring_solver.search.annealing.search as s, sys, tempfile\n"
        "tempfile.TemporaryFile = None\n"
        "s.load(); print(s.__file__)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.startswith(str(package))
    assert "Compiling" not in done.stderr
