"""`make bench-cluster`: the operator with many services, on a real API server."""

import argparse
import json
import time
from pathlib import Path

from benchmarks import cases
from benchmarks.rig import Rig, placed, row
from testbed.processes import until

_BURST = 20


def stay_idle(rig: Rig, seconds: int) -> None:
    before = rig.operator.writes()
    time.sleep(seconds)
    row(
        f"writes in {seconds} idle seconds, the Lease aside",
        f"{rig.operator.writes() - before:.0f}",
    )


def change_in_bursts(rig: Rig, changes: int) -> None:
    sizes = [rig.mebibytes()]
    for burst in range(1, changes // _BURST + 1):
        changed = (rig.change_one() for _ in range(_BURST))
        last = {(spec["template"], spec["node"]): spec for spec in changed}
        until(lambda: all(map(rig.shows, last.values())), "a burst to show")  # noqa: B023
        sizes += [rig.mebibytes()] * (burst % 25 == 0)
    row(f"MiB after each 500 of {changes} more changes", ", ".join(f"{n:.0f}" for n in sizes))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help="a JSON List; generated if left out")
    parser.add_argument(
        "--services", type=int, nargs="+", default=[200], help="to generate; a run for each number"
    )
    parser.add_argument("--idle", type=int, default=65, help="seconds without any change")
    parser.add_argument("--timed", type=int, default=200, help="changes that are timed one by one")
    parser.add_argument(
        "--changes", type=int, default=2000, help=f"further changes, in bursts of {_BURST}"
    )
    given = parser.parse_args()
    generated = (cases.scale(count, seed=0) for count in given.services)
    for case in [json.loads(given.case.read_text())["items"]] if given.case else generated:
        with placed(case, {}) as rig:
            stay_idle(rig, given.idle)
            rig.time_changes(given.timed)
            change_in_bursts(rig, given.changes)
        print()


if __name__ == "__main__":
    main()
