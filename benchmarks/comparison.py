"""Our solvers and their peers side by side, as a Markdown table."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from benchmarks.running import Run, best_of, run, run_here, run_textbook, run_whole_mip
from benchmarks.suite import Listing

_SEEDS, _HURRIED_SECONDS = range(3), 1.0
_COLUMNS = ("greedy", "auto in 1 s", "auto", "whole MIP", "textbook")
_LEGEND = """\
The first tier above the best known or, where less is served, the Mbit/s unserved above the least.
`auto` has the best and the worst of three seeds.
`*` is proven optimal: in every tier by our solvers, in the first by the peers.
"""


def compare(listings: Iterable[Listing], seconds: float, reference_seconds: float) -> None:
    print(_LEGEND)
    titles = "case", "best known", "best bound", *_COLUMNS, "auto's own gap", "auto's s, MiB"
    _row(*titles)
    _row(*["---"] * len(titles))
    for listing in listings:
        _row(listing.name, *_cells(listing.name, _runs(listing, seconds, reference_seconds)))


def _runs(listing: Listing, seconds: float, reference_seconds: float) -> dict[str, list[Run]]:
    case = listing.build()
    runs = {
        "greedy": [run_here(case, "greedy", seconds)],
        "auto in 1 s": [run_here(case, "auto", _HURRIED_SECONDS, seed) for seed in _SEEDS],
        "auto": [(run_here if seed else run)(case, "auto", seconds, seed) for seed in _SEEDS],
    }
    if listing.classic:
        runs["textbook"] = [run_textbook(listing.classic, seconds)]
    if reference_seconds and not any(each.is_optimal for each in _all(runs)):
        runs["reference"] = [run_here(case, "auto", reference_seconds, seed=len(_SEEDS))]
    runs["whole MIP"] = [run_whole_mip(case, best_of(_all(runs)).serves_all, seconds)]
    return runs


def _all(runs: Mapping[str, Sequence[Run]]) -> list[Run]:
    return [each for column in runs.values() for each in column]


def _cells(name: str, runs: Mapping[str, Sequence[Run]]) -> list[str]:
    best, first = best_of(_all(runs)), runs["auto"][0]
    bound = max((each.bound for each in _all(runs) if each.bound is not None), default=None)
    if bound and bound > best.first_tier * (1 + 1e-5) + 1e-3:
        print(f"{name}: a bound of {bound} exceeds an answer", file=sys.stderr)
    unserved = "" if best.serves_all else f", {best.unserved_mbps:.0f} Mbit/s unserved"
    return [
        f"{best.first_tier:.1f}{unserved}{', late' * bool(best.lateness)}",
        "-" if bound is None else f"{bound:.1f}",
        *(_spread(runs.get(column, ()), best) for column in _COLUMNS),
        "-" if first.gap is None else f"{first.gap:.1%}",
        f"{first.seconds or 0:.2f}, {first.mebibytes:.0f}",
    ]


def _spread(runs: Sequence[Run], best: Run) -> str:
    ranked = sorted(runs, key=lambda r: (round(r.unserved_mbps, 2), r.lateness, r.first_tier))
    ends = dict.fromkeys(_distance(each, best) for each in (*ranked[:1], *ranked[-1:]))
    return " to ".join(ends) or "-"


def _distance(each: Run, best: Run) -> str:
    if each.failure:
        return each.failure
    if not each.serves_as_much_as(best):
        return f"+{each.unserved_mbps - best.unserved_mbps:.0f} Mbit/s"
    if each.lateness > best.lateness * (1 + 1e-4):
        return "late"
    above = max(0.0, each.first_tier - best.first_tier)
    distance = f"{above / best.first_tier:.1%}" if best.first_tier else f"+{above:g}"
    return distance + "*" * each.is_optimal


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
