"""`make bench-cluster`: the operator at scale, on a real API server."""

import argparse
import json
import random
import re
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks import cases
from spring_operator.resources.fields import Manifest
from testbed.control_plane import ControlPlane
from testbed.operator import Operator, install
from testbed.processes import until


def mebibytes(operator: Operator, field: str = "VmRSS") -> float:
    """Of the operator and its workers together."""
    statuses = (
        Path(f"/proc/{pid}/status").read_text()
        for pid in (operator.popen.pid, *operator.worker_ids())
    )
    return sum(int(re.search(rf"{field}:\s*(\d+)", status)[1]) for status in statuses) / 1024


class Traffic:
    def __init__(self, plane: ControlPlane, case: cases.Case) -> None:
        self._plane, self._random = plane, random.Random(0)
        self._sources = [each for each in case if each["kind"] == "SourceInstance"]

    def change_one(self) -> Manifest:
        source = self._random.choice(self._sources)
        source["spec"]["rateMbps"] = self._random.choice(
            [r for r in range(2, 16) if r != source["spec"]["rateMbps"]]
        )
        self._plane.patch("SourceInstance", source["metadata"]["name"], spec=source["spec"])
        return source["spec"]

    def shows(self, spec: Manifest) -> bool:
        instances = self._plane.get("Overlay", spec["template"])["spec"]["instances"]
        return {
            "component": "users",
            "node": spec["node"],
            "loadMbps": spec["rateMbps"],
        } in instances

    def latency(self) -> float:
        started, spec = time.monotonic(), self.change_one()
        until(lambda: self.shows(spec), "the change to show")
        return time.monotonic() - started


def measure(
    plane: ControlPlane, operator: Operator, case: cases.Case, timed: int, changes: int
) -> None:
    count = sum(each["kind"] == "ServiceTemplate" for each in case)
    asked = sum(each["spec"].get("rateMbps", 0) for each in case)
    plane.kubectl(
        "apply",
        "--server-side",
        "-f",
        "-",
        stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": case}),
    )
    applied = time.monotonic()

    def is_done() -> bool:
        time.sleep(0.5)  # asking more often would take a core from the operator
        return operator.metric("spring_overlay_served_mbps") == asked and not operator.metric(
            "spring_objects_not_ready"
        )

    until(is_done, "every Overlay to be Ready", 600)
    assert plane.kubectl("get", "overlays", "--no-headers").count(" True ") == count
    row(f"all {count} Overlays Ready, after the last apply", f"{time.monotonic() - applied:.1f} s")

    time.sleep(5)
    before = operator.writes()
    time.sleep(65)
    row("writes in 65 idle seconds, the Lease aside", f"{operator.writes() - before:.0f}")

    traffic = Traffic(plane, case)
    latencies = [traffic.latency() for _ in range(timed)]
    median, p99 = (
        statistics.median(latencies),
        statistics.quantiles(latencies, n=100, method="inclusive")[98],
    )
    row(
        f"one source's change in its Overlay, {timed} times",
        f"median {median:.2f} s, p99 {p99:.2f} s",
    )

    sizes = [mebibytes(operator)]
    for burst in range(1, changes // 20 + 1):
        changed = [traffic.change_one() for _ in range(20)]
        until(lambda: all(map(traffic.shows, changed)), "a burst to show")  # noqa: B023
        sizes += [mebibytes(operator)] * (burst % 25 == 0)
    row(f"MiB after each 500 of {changes} more changes", ", ".join(f"{n:.0f}" for n in sizes))
    row("peak MiB, operator and worker", f"{mebibytes(operator, 'VmHWM'):.0f}")
    row("failed reconciles", f"{operator.metric('spring_reconcile_errors_total'):.0f}")


def row(what: str, result: str) -> None:
    print(f"| {what} | {result} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help="a JSON List; generated if left out")
    parser.add_argument("--timed", type=int, default=200, help="changes that are timed one by one")
    parser.add_argument(
        "--changes", type=int, default=2000, help="further changes, in bursts of 20"
    )
    given = parser.parse_args()
    case = json.loads(given.case.read_text())["items"] if given.case else cases.scale(200, seed=0)
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        operator = Operator(plane, install(plane, "spring-operator", {}))
        try:
            print("| measure | result |\n| --- | --- |")
            measure(plane, operator.wait_until_leading(), case, given.timed, given.changes)
        finally:
            operator.stop()


if __name__ == "__main__":
    main()
