"""The benchmark's generated cases are what they claim to be, and its peers can be trusted."""

import pytest

from benchmarks import applications, cases, classics, peers, suite, textbook, whole_mip
from benchmarks.running import Run, best_of, problem_of, run, run_whole_mip
from spring_operator.files.manifests import load
from spring_operator.files.text import TextReader
from spring_solver import solve

SMALL = {
    "covering": lambda seed: classics.covering_case(classics.covering(12, 20, 0.2, seed)),
    "location": lambda seed: classics.location_case(classics.location(6, 4, 2, seed)),
    "tolls": lambda seed: classics.toll_case(classics.location(6, 4, 2, seed)),
    "dense": lambda seed: classics.location_case(classics.dense(6, seed)),
    "two-stage": lambda seed: classics.two_stage_case(12, seed),
    "app": lambda seed: applications.application_case(applications.application("bank", 4, seed)),
    "wide": lambda seed: cases.wide(20, 1, 8, seed),
    "crowded": lambda seed: cases.crowded(20, 3, seed),
    "overfull": lambda seed: cases.overfull("sndlib/nobel-us", 2, seed),
    "priced": lambda seed: cases.with_link_prices(cases.backbone("sndlib/nobel-us", 1, 0), seed),
}


@pytest.mark.parametrize("family", SMALL)
def test_a_seed_decides_the_case(family):
    generate = SMALL[family]
    assert generate(1) == generate(1) != generate(2)


@pytest.mark.parametrize("family", SMALL)
def test_a_written_case_is_read_back_and_served(family, tmp_path):
    case = SMALL[family](0)
    suite.write([suite.Listing(family, case.copy)], tmp_path)
    loaded = load([str(tmp_path / f"{family}.json")], TextReader(print), "default", recursive=False)
    assert not loaded.errors
    assert len(loaded.manifests) == len(case)
    solution = solve(problem_of(list(loaded.manifests.values())), "greedy")
    assert solution.objective[0] > 0
    assert not any(solution.shortfalls.values())


def test_names_are_distinct():
    listings = list(suite.listings(0))
    assert len({listing.name for listing in listings}) == len(listings)


@pytest.mark.parametrize(
    ("data", "as_case"),
    [
        (classics.covering(12, 20, 0.2, 0), classics.covering_case),
        (classics.location(6, 4, 2, 0), classics.location_case),
        (classics.location(6, 4, 2, 0), classics.toll_case),
        (classics.median(7, 10, 2, 0), classics.median_case),
        (applications.application("feed", 3, 0), applications.application_case),
        (applications.application("assistant", 3, 0), applications.application_case),
    ],
    ids=["covering", "location", "tolls", "median", "feed", "assistant"],
)
def test_a_case_has_the_optimum_of_its_textbook_model(data, as_case):
    answer, problem = textbook.solve(data, 60), problem_of(as_case(data))
    assert answer.is_optimal
    assert solve(problem, "exact", time_limit=60).objective[0] == pytest.approx(answer.objective)


def test_the_whole_mip_reaches_that_optimum_in_its_own_process():
    data = classics.covering(12, 20, 0.2, 0)
    result = run_whole_mip(classics.covering_case(data), is_servable=True, seconds=60)
    assert result.is_optimal
    assert result.serves_all
    assert result.first_tier == pytest.approx(textbook.solve(data, 60).objective)


def test_the_whole_mip_serves_what_fits_before_it_saves():
    data = classics.Location(opening_costs=[7, 9], capacity=4, demands=[10], prices=[[1, 2]])
    problem = problem_of(classics.location_case(data))
    answer = whole_mip.solve(problem, is_servable=False, seconds=60)
    expected = {"unserved_mbps": 2, "lateness": 0, "first_tier": 28}
    assert whole_mip.score_of(problem, answer.overlays) == pytest.approx(expected)


def test_a_peer_that_hangs_is_stopped(tmp_path, monkeypatch):
    (tmp_path / "sleeper.py").write_text("import time\ndef solve(seconds): time.sleep(60)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    answer, _ = peers.ask("sleeper", seconds=0)
    assert answer.failure == peers.NO_ANSWER


def test_a_case_without_services_has_an_empty_answer():
    result = run(cases.backbone("sndlib/nobel-us", 0, 0), "greedy", 1)
    assert (result.unserved_mbps, result.first_tier) == (0, 0)


def test_serving_more_and_on_time_counts_before_costing_less():
    cheap = Run(1, 50, unserved_mbps=5, first_tier=10)
    late = Run(1, 50, unserved_mbps=2, first_tier=20, lateness=3)
    dear = Run(1, 50, unserved_mbps=2, first_tier=90)
    assert best_of([Run(1, 50, peers.NO_ANSWER), cheap, late, dear]) is dear
