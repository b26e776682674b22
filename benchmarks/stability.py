"""What following changes costs: in churn over a day, and in time among many services."""

import itertools
import random
import statistics
import time
from dataclasses import replace

from benchmarks import cases
from benchmarks.running import problem_of
from spring_operator.files.timestamps.times import DAY
from spring_operator.objects import key_of
from spring_operator.planning.input.options import Options
from spring_operator.replaying.replay import Scenario, replay
from spring_operator.replaying.settings import CURRENT, read_setting
from spring_operator.replaying.sources import DrivenSource
from spring_operator.replaying.summary import Run
from spring_operator.replaying.timeline import Timeline
from spring_operator.snapshot.reader import SnapshotReader
from spring_solver import Mode, solve

# No time limit, so that the figures do not depend on the machine's speed.
_EACH_PLAN = Options(iterations=2, gap_tolerance_percent=1)
_SAMPLES_A_DAY = 288
_SETTINGS = (
    "minGainPercent=0,window=0s",
    "minGainPercent=0,window=1h",
    "minGainPercent=10",
    "current",
    "minGainPercent=50",
)


def follow_a_day(seed: int) -> None:
    print("\n| stability | changes in a day | traffic moved per sample | mean cost and time |")
    print("| --- | --- | --- | --- |")
    scenario = day_scenario(seed)
    for text in _SETTINGS:
        steps = list(replay(scenario, read_setting(text), _EACH_PLAN))
        assert not any(step.is_short for step in steps)
        run = Run(text, steps, scenario.timeline.end)
        print(f"| {text} | {run.changes} | {_figures(run)} |", flush=True)


def time_replays(seed: int) -> None:
    """With the default settings, and the same day again and again."""
    print("\n| days | seconds | changes a day | traffic moved per sample | mean cost and time |")
    print("| --- | --- | --- | --- | --- |")
    for days in (1, 10):
        scenario, start = day_scenario(seed, _SAMPLES_A_DAY, days), time.monotonic()
        steps = list(replay(scenario, read_setting(CURRENT), Options()))
        run, seconds = Run(CURRENT, steps, scenario.timeline.end), time.monotonic() - start
        print(f"| {days} | {seconds:.1f} | {run.changes / days:g} | {_figures(run)} |", flush=True)


def _figures(run: Run) -> str:
    return f"{run.moved_share_per_sample:.1%} | {run.mean_cost + run.mean_time:.1f}"


def day_scenario(seed: int, samples_a_day: int = 48, days: int = 1) -> Scenario:
    moments = days * list(cases.day(seed, samples_a_day))
    network, template, *_ = moments[0]
    offsets = [DAY * step / samples_a_day for step in range(len(moments))]
    rates, sources = {}, []
    for samples in zip(*(case[2:] for case in moments), strict=True):
        node = samples[0]["spec"]["node"]
        rates[node] = [sample["spec"]["rateMbps"] for sample in samples]
        sources.append(DrivenSource(SnapshotReader().read(samples[:1]).sources[0], node))
    timeline = Timeline("day", offsets, rates)
    return Scenario([network, template], timeline, sources, {key_of(template)})


def change_one_source(seed: int, seconds: float) -> None:
    """As a program would call the library, with the same objects for all that stays."""
    print("\n| services | solver | first change | next changes (median of 9) |")
    print("| --- | --- | --- | --- |")
    for count, mode in itertools.product((200, 2000), (Mode.GREEDY, Mode.AUTO)):
        problem, rng, warm = problem_of(cases.scale(count, seed)), random.Random(seed), []
        cold = solve(problem, Mode.GREEDY, iterations=0)  # with no clock, so all is placed
        settled = [
            replace(s, previous=cold.overlays[s.name], settled=True) for s in problem.services
        ]
        for changed in rng.sample(settled, 10):
            node = rng.choice(sorted(changed.sources))
            sources = {**changed.sources, node: changed.sources[node] + 3}
            services = [
                replace(s, sources=sources, settled=False) if s is changed else s for s in settled
            ]
            warm.append(
                solve(replace(problem, services=services), mode, time_limit=seconds).seconds
            )
        times = warm[0], statistics.median(warm[1:])
        print(f"| {count} | {mode} | {' | '.join(f'{t:.2f} s' for t in times)} |", flush=True)
