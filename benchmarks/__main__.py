"""`make bench`: the solvers side by side, and the paper's two experiments."""

import argparse
from pathlib import Path

from benchmarks import backends, comparison, experiments, replicas, stability
from spring_operator.cli.main import reserve_stdout
from spring_operator.files.manifests import load
from spring_operator.files.text import TextReader

PARTS = ("solvers", "stability", "resolve", "replicas", "experiments", "backends")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with one case per file")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--seconds", type=float, default=10, help="time limit of auto and exact")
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
    reserve_stdout()
    table = comparison.Table(given.seconds, given.reference)
    if given.cases:
        table.begin()
        for path in sorted(given.cases.iterdir()):
            loaded = load([str(path)], TextReader(print), "default", recursive=False)
            if loaded.errors:
                print(f"| {path.name} | skipped: {loaded.errors[0]} |")
            else:
                table.add(path.stem, list(loaded.manifests.values()))
        return
    if given.only in (None, "solvers"):
        comparison.run_suite(table, given.seed)
    if given.only in (None, "stability"):
        stability.follow_a_day(given.seed)
    if given.only in (None, "resolve"):
        stability.change_one_source(given.seed, given.seconds)
    if given.only in (None, "replicas"):
        replicas.compare(given.seed)
    if given.only == "backends":
        backends.compare(given.seed, given.seconds)
    if given.only in (None, "experiments"):
        given.plots.mkdir(parents=True, exist_ok=True)
        experiments.draw_first(given.plots / "rates.svg")
        experiments.draw_second(given.plots / "sizes.svg")
        print(f"\nThe plots are in {given.plots}")


main()
