"""What each part of the search is worth: `auto` with one part switched off at a time."""

import math
import statistics
from dataclasses import replace
from unittest.mock import patch

from benchmarks import suite
from benchmarks.running import Run, best_of, run_here
from spring_solver.relaxation.relaxing import Relaxation, relax

_SECONDS, _SEEDS = 1.5, range(2)
_CASES = (
    "backbone-cost266",
    "repair-janos-us",
    "covering-320x2800",
    "dense-two-stage",
    "median-80-of-400",
    "wide-200-nodes",
    "crowded-40-services",
    "overfull-janos-us",
)


def _unguided(*given: object, **named: object) -> Relaxation:
    found = relax(*given, **named)
    return replace(found, tolls=0 * found.tolls, usage=0 * found.usage)


# Each name is in `spring_solver.search`, and gets the value that switches its part off.
_PARTS = {
    "nothing": {},
    "the annealing": {"loop.LEAST_SECONDS": math.inf},
    "its heat": {"annealing.chain._FIRST_HEAT": 1e-9, "annealing.chain._LAST_HEAT": 1e-9},
    "the relaxation's tolls and usage": {"annealing.batch.relax": _unguided},
    "the start beside greedy": {"loop.is_small": lambda _: True},
    "rounds from the best plan": {"annealing.search._EXPLORING": math.inf},
    "the MIP of the core": {"annealing.search._ROUNDS_FOR_CORE": math.inf},
    "the bids for sites": {"loop.improve_sites": lambda *_: 0.0},
    "the neighbourhoods": {"loop._SHARE_BESIDE_NEIGHBOURHOODS": 1.0},
}


def compare(seed: int) -> None:
    cases = {each.name: each.build() for each in suite.listings(seed) if each.name in _CASES}
    runs: dict[str, dict[str, list[Run]]] = {}
    for part, values in _PARTS.items():
        for name, value in values.items():
            patch(f"spring_solver.search.{name}", value).start()
        runs[part] = {
            name: [run_here(case, "auto", _SECONDS, each) for each in _SEEDS]
            for name, case in cases.items()
        }
        patch.stopall()
    best = {name: best_of(each for row in runs.values() for each in row[name]) for name in cases}
    print(f"\n| without | {' | '.join(cases)} |\n{'| --- ' * (1 + len(cases))}|")
    for part, row in runs.items():
        print(f"| {part} | {' | '.join(_distance(row[name], best[name]) for name in cases)} |")


def _distance(runs: list[Run], best: Run) -> str:
    if not all(each.serves_as_much_as(best) for each in runs):
        return f"+{statistics.mean(r.unserved_mbps for r in runs) - best.unserved_mbps:.0f} Mbit/s"
    return f"{statistics.mean(each.first_tier for each in runs) / best.first_tier - 1:.1%}"
