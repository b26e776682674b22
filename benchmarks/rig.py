"""A real API server and an operator under measurement, for the benchmarks that need both."""

import os
import random
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from benchmarks.cases import Case
from spring_operator.objects import Manifest
from testbed.cluster import CommandError
from testbed.control_plane import ControlPlane
from testbed.operator import Operator, install
from testbed.processes import until

T = TypeVar("T")

_PARALLEL_REQUESTS = 8


def row(what: str, result: str) -> None:
    print(f"| {what} | {result} |", flush=True)


def in_parallel(request: Callable[[T], object], items: Iterable[T]) -> None:
    def send(item: T) -> None:
        request(item)  # the answers would fill the memory

    with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
        list(pool.map(send, items))


def _cpu_seconds(stat: str) -> float:
    return sum(map(int, stat.rpartition(")")[2].split()[11:15])) / os.sysconf("SC_CLK_TCK")


class Rig:
    def __init__(self, plane: ControlPlane, operator: Operator, case: Case) -> None:
        self.plane, self.operator, self._case = plane, operator, case
        self._random = random.Random(0)
        self._sources = [each for each in case if each["kind"] == "SourceInstance"]

    def mebibytes(self, field: str = "VmRSS") -> float:
        """Of the operator and its workers together. `VmHWM` adds up their peaks."""
        found = (re.search(rf"{field}:\s*(\d+)", text) for text in self._of_processes("status"))
        return sum(int(match[1]) for match in found if match) / 1024

    def cpu_seconds(self) -> float:
        """Of the operator and its workers, also of those that have ended."""
        return sum(map(_cpu_seconds, self._of_processes("stat")))

    def cpu_seconds_by_part(self) -> dict[str, float]:
        operator, *workers = map(_cpu_seconds, self._of_processes("stat"))
        seconds = {"operator": operator, "workers": sum(workers), "kube-apiserver": 0, "etcd": 0}
        for pid in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split():
            if (name := Path(f"/proc/{pid}/comm").read_text().strip()) in seconds:
                seconds[name] += _cpu_seconds(Path(f"/proc/{pid}/stat").read_text())
        return seconds

    def solves(self) -> float:
        return self.operator.metric("spring_solve_duration_seconds_count")

    def ready_overlays(self) -> int:
        return self.plane.kubectl("get", "overlays", "--no-headers").count(" True ")

    def wait_until_placed(self) -> None:
        started, before = time.monotonic(), self.cpu_seconds_by_part()
        count = sum(each["kind"] == "ServiceTemplate" for each in self._case)
        (name,) = (each["metadata"]["name"] for each in self._case if each["kind"] == "Substrate")

        def end_of_writes() -> tuple[float, dict[str, float]] | None:
            """Polling a large Substrate or the metrics would take a core, so kubectl watches."""
            self.operator.check_running()
            try:
                all_written = f"--for=jsonpath={{.status.overlays}}={count}"
                self.plane.kubectl("wait", all_written, f"substrate/{name}", "--timeout=100s")
            except CommandError:
                return None
            writes = self.operator.writes()
            end = time.monotonic(), self.cpu_seconds_by_part()
            time.sleep(0.5)
            # A plan that goes on from an unfinished one writes the templates' statuses last.
            goes_on = "PlanningUnfinished" in self.plane.kubectl("get", "servicetemplates")
            return None if goes_on or self.operator.writes() > writes else end

        ended, after = until(end_of_writes, "every Overlay to be written", 1800)
        figures = f"{ended - started:.1f} s, {self.ready_overlays()} Ready"
        row(f"{count} services placed, from the operator's start", figures)
        spent = (f"{part} {after[part] - before[part]:.0f}" for part in after)
        row("CPU seconds meanwhile", ", ".join(spent))

    def change_one(self) -> Manifest:
        return self.change(self._random.choice(self._sources))

    def change(self, source: Manifest) -> Manifest:
        """Gives it another rate, and returns its new spec."""
        source["spec"]["rateMbps"] = self._random.choice(
            [r for r in range(2, 16) if r != source["spec"]["rateMbps"]]
        )
        self.plane.patch("SourceInstance", source["metadata"]["name"], spec=source["spec"])
        return dict(source["spec"])

    def shows(self, spec: Manifest) -> bool:
        overlay = self.plane.get("Overlay", spec["template"])
        wanted = {"component": "users", "node": spec["node"], "loadMbps": spec["rateMbps"]}
        return overlay is not None and wanted in overlay["spec"]["instances"]

    def time_changes(self, count: int, when: str = "") -> None:
        """The first is apart: it finds out that the first placement has settled."""
        row(f"the first change of a source{when}", f"{self._latency():.2f} s")
        before = self.cpu_seconds()
        latencies = [self._latency() for _ in range(count)]
        spent = self.cpu_seconds() - before
        p99 = statistics.quantiles(latencies, n=100, method="inclusive")[98]
        figures = f"median {statistics.median(latencies):.2f} s, p99 {p99:.2f} s"
        row(f"one source's change in its Overlay{when}, {count} times", figures)
        row(f"CPU seconds per change{when}, operator and workers", f"{spent / count:.3f}")

    def show_totals(self) -> None:
        row("peak MiB, operator and workers", f"{self.mebibytes('VmHWM'):.0f}")
        row("failed reconciles", f"{self.operator.metric('spring_reconcile_errors_total'):.0f}")
        row("fallbacks to greedy", f"{self.operator.metric('spring_solver_fallbacks_total'):.0f}")

    def _latency(self) -> float:
        started, spec = time.monotonic(), self.change_one()
        until(lambda: self.shows(spec), "the change to show")
        return time.monotonic() - started

    def _of_processes(self, file: str) -> list[str]:
        ids = self.operator.popen.pid, *self.operator.worker_ids()
        return [Path(f"/proc/{pid}/{file}").read_text() for pid in ids]


@contextmanager
def placed(
    case: Case,
    values: Mapping[str, object],
    prepare: Callable[[ControlPlane], None] = lambda plane: None,
) -> Iterator[Rig]:
    """The case is stored first, and then planned by an operator with these chart values."""
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        release = install(plane, "spring-operator", values)
        prepare(plane)
        in_parallel(plane.create, case)
        rig = Rig(plane, Operator(plane, release), case)
        try:
            print("| measure | result |\n| --- | --- |")
            rig.wait_until_placed()
            yield rig
            rig.show_totals()
        finally:
            rig.operator.stop()
