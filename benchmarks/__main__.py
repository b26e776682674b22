"""`make bench`: the solvers and their peers side by side, and the paper's two experiments."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import (
    ablation,
    backends,
    comparison,
    experiments,
    protection,
    replicas,
    stability,
    suite,
)
from spring_operator.cli.main import reserve_stdout
from spring_operator.files.manifests import load
from spring_operator.files.text import TextReader

PARTS = (
    "solvers",
    "stability",
    "replay",
    "protection",
    "resolve",
    "replicas",
    "experiments",
    "ablation",
    "backends",
)
FAMILIES = list(dict.fromkeys(listing.family for listing in suite.listings(seed=0)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument("--cases", type=Path, help="a folder with one case per file")
    origin.add_argument(
        "--families", metavar="A,B", help=f"compare only on some of: {', '.join(FAMILIES)}"
    )
    parser.add_argument(
        "--write-cases", type=Path, metavar="DIR", help="write the generated cases, and run nothing"
    )
    parser.add_argument("--only", choices=PARTS, help="run one part; the last two run only so")
    parser.add_argument("--seconds", type=float, default=5, help="time limit of each run")
    parser.add_argument(
        "--reference",
        type=float,
        default=0,
        metavar="SECONDS",
        help="also run auto this long, for a better best known",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the generated cases")
    parser.add_argument("--plots", type=Path, default=Path("build/bench"), help="where they go")
    given = parser.parse_args()
    families = FAMILIES if given.families is None else given.families.split(",")
    if unknown := [family for family in families if family not in FAMILIES]:
        parser.error(f"there is no family {unknown[0]!r}; choose from {', '.join(FAMILIES)}")
    listings = [listing for listing in suite.listings(given.seed) if listing.family in families]
    if given.write_cases:
        suite.write(listings, given.write_cases)
        return
    reserve_stdout()
    if given.cases:
        comparison.compare(read_cases(given.cases), given.seconds, given.reference)
        return
    only = given.only or ("solvers" if given.families else None)
    if only in (None, "solvers"):
        comparison.compare(listings, given.seconds, given.reference)
    if only in (None, "stability"):
        stability.follow_a_day(given.seed)
    if only in (None, "replay"):
        stability.time_replays(given.seed)
    if only in (None, "protection"):
        protection.compare(given.seed, given.seconds)
    if only in (None, "resolve"):
        stability.change_one_source(given.seed, given.seconds)
    if only in (None, "replicas"):
        replicas.compare(given.seed)
    if only == "backends":
        backends.compare(given.seed, given.seconds)
    if only == "ablation":
        ablation.compare(given.seed)
    if only in (None, "experiments"):
        experiments.draw_first(given.plots / "rates.svg")
        experiments.draw_second(given.plots / "sizes.svg")
        print(f"\nThe plots are in {given.plots}")


def read_cases(folder: Path) -> Iterator[suite.Listing]:
    for path in sorted(folder.iterdir()):
        loaded = load([str(path)], TextReader(print), "default", recursive=False)
        if loaded.errors:
            print(f"skipped {path.name}: {loaded.errors[0]}", file=sys.stderr)
        else:
            yield suite.Listing(path.stem, list(loaded.manifests.values()).copy)


main()
