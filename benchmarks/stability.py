"""What following changes costs: in churn over a day, and in time among many services."""

import itertools
import random
import statistics
from dataclasses import replace

from benchmarks import cases
from benchmarks.running import plan_here, problem_of
from spring_operator.planning.options import Options
from spring_solver import Mode, solve


def follow_a_day(seed: int) -> None:
    print("\n| minGainPercent | changes in a day | traffic moved per step | summed cost and time |")
    print("| --- | --- | --- | --- |")
    for percent in (0, 10, 25, 50):
        overlays, changes, moved, total = [], 0, [], 0.0
        for network, *rest in cases.day(seed):
            network = network | {
                "spec": network["spec"] | {"stability": {"minGainPercent": percent}}
            }
            is_first = not overlays
            overlays = plan_here([network, *rest, *overlays], Options(time_limit=1)).overlays
            status = overlays[0]["status"]
            assert status["served"] == "100%"
            changes += 0 if is_first else status["churn"]
            sent = sum(edge["rateMbps"] for edge in overlays[0]["spec"]["edges"])
            moved += [] if is_first else [status.get("movedMbps", 0) / sent]
            total += status["cost"] + status["time"]
        print(f"| {percent} | {changes} | {statistics.mean(moved):.1%} | {total:.0f} |", flush=True)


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
