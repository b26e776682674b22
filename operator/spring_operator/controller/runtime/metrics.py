"""The Prometheus metrics. Gauges are read off the last plans, so a deleted object leaves none."""

from collections.abc import Iterator, Mapping

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from spring_operator import __version__
from spring_operator.controller.runtime.costs import COST_GAUGES, cost_samples
from spring_operator.controller.runtime.figures import FULLEST, Figures
from spring_operator.objects import KINDS, Key, Manifest
from spring_operator.resources.deviation import Deviation
from spring_operator.resources.workloads import State, Workloads

_Sample = tuple[str, tuple[str, ...], float]  # a gauge, its labels and its value

_CHANGES = ("added", "removed", "switched")
_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
_OVERLAY = ("namespace", "overlay")
_GAUGES = {
    "overlay_instances": ("Deployed instances.", (*_OVERLAY, "version")),
    "overlay_replicas": ("Their replicas.", (*_OVERLAY, "version")),
    "overlay_objective": (
        "The objective's terms; time is summed over replicas.",
        (*_OVERLAY, "term"),
    ),
    **COST_GAUGES,
    "overlay_requested_mbps": ("What the sources ask.", _OVERLAY),
    "overlay_served_mbps": ("What is served.", _OVERLAY),
    "overlay_requested_rps": ("What they ask in requests, with requestBytes.", _OVERLAY),
    "overlay_served_rps": ("What is served of that.", _OVERLAY),
    "overlay_latency_budget_ms": ("The template's maxLatencyMs.", _OVERLAY),
    "overlay_late_sources": ("Nodes whose sources are over that budget.", _OVERLAY),
    "source_latency_ms": ("The slowest way in the plan.", (*_OVERLAY, "source")),
    "source_latency_after_failure_ms": (
        "The same after the worst failure.",
        (*_OVERLAY, "source", "failed_node"),
    ),
    "source_over_budget_mean_ms": (
        "The measured mean, while the source is over its budget.",
        (*_OVERLAY, "source", "component"),
    ),
    "instance_overuse_ratio": (
        "Used against planned, while an instance needs clearly more.",
        (*_OVERLAY, "component", "node", "resource"),
    ),
    "overlay_correction_factor": (
        "What a demand is to be multiplied by.",
        (*_OVERLAY, "component", "version", "resource"),
    ),
    "overlay_unprotected_nodes": (
        "Nodes whose failure it should survive, and would not.",
        _OVERLAY,
    ),
    "overlay_undelivered_mbps": ("What is served, but has no running chain.", _OVERLAY),
    "overlay_workloads": ("Instances with a pod, by rollout state.", (*_OVERLAY, "state")),
    "overlay_rollout_stuck": ("1 while a fault lasts, or a drain is blocked.", _OVERLAY),
    "overlay_pending_changes": ("Changes that would save, and are held back.", _OVERLAY),
    "overlay_pending_replicas": ("Replicas that wait for the window to go.", _OVERLAY),
    "objects_not_ready": ("Objects whose Ready condition is false.", ("substrate", "kind")),
    "substrate_utilization_ratio": ("Share in use over all nodes.", ("substrate", "resource")),
    "node_utilization_ratio": (f"The {FULLEST} fullest.", ("substrate", "node", "resource")),
    "link_utilization_ratio": (f"The {FULLEST} fullest.", ("substrate", "from", "to")),
    "member_state": ("1 for the state that it is in.", ("substrate", "member", "state")),
    "gateway_unavailable": ("1 while it cannot take traffic.", ("substrate", "member")),
    "substrate_restored": ("1 while nothing is deleted in its members.", ("substrate",)),
    "solver_gap_ratio": ("Proven gap of the last solve, if it has one.", ("substrate",)),
}


class Metrics(Collector):
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._figures: dict[str, Figures] = {}
        self._gaps: dict[str, float | None] = {}
        self._fleets: dict[str, Manifest] = {}  # the statuses of the Substrates with members
        self._counted: set[Key] = set()

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, namespace="spring", registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="spring", registry=registry)

        def timer(name: str, text: str, *labels: str) -> Histogram:
            return Histogram(name, text, labels, "spring", registry=registry, buckets=_SECONDS)

        self._changes = counter("overlay_changes", "Instances changed.", *_OVERLAY, "change")
        self._moved = counter("overlay_moved_mbps", "Traffic sent to another next hop.", *_OVERLAY)
        self._solves = timer("solve_duration_seconds", "Time in the solver.", "solver")
        self.reconciles = timer("reconcile_duration_seconds", "Time to plan and write a Substrate.")
        self.reconcile_errors = counter("reconcile_errors", "Failed reconciles.", "controller")
        self.fallbacks = counter("solver_fallbacks", "Solves that hung or crashed.")
        self.writes = counter("api_writes", "Writes sent to the API server.", "kind", "method")
        self.unordered = counter("unordered_writes", "Overlay writes that had no safe order.")
        self.idle_cpu = counter("idle_cpu_seconds", "Processor time of the idle search.")
        self.idle_rounds = counter("idle_rounds", "Its rounds, by what they found.", "result")
        self.idle_interruptions = counter("idle_interruptions", "Times that it gave way to a plan.")
        self.idle_applied = counter("idle_applied_overlays", "Overlays that took its findings.")
        self.idle_searching = gauge("idle_searching", "1 until it rests.", "substrate")
        self.leader = gauge("leader", "1 on the replica that writes.")
        self.stale_rates = gauge(
            "source_rate_stale", "1 while a query fails.", "namespace", "source"
        )
        self.stale_delays = gauge("link_delays_stale", "1 while a query fails.", "substrate")
        self.certificate_expiry = gauge(
            "certificate_expiry_timestamp_seconds", "When the earliest one ends.", "substrate"
        )
        gauge("build_info", "The release.", "version").labels(__version__).set(1)
        ProcessCollector(registry=registry)
        registry.register(self)

    def count_changes(self, overlay: Key, changes: Mapping[str, int], moved_mbps: float) -> None:
        self._counted.add(overlay)
        self._moved.labels(overlay.namespace, overlay.name).inc(moved_mbps)
        # All three start at once, because a series that is first seen at 1 shows no increase.
        for change in _CHANGES:
            self._changes.labels(overlay.namespace, overlay.name, change).inc(
                changes.get(change, 0)
            )

    def show(self, substrate: str, figures: Figures | None) -> None:
        """None withdraws the Substrate's series."""
        if figures is None:
            self._figures.pop(substrate, None)
            self._gaps.pop(substrate, None)
        else:
            self._figures[substrate] = figures
            if figures.solve:
                mode, seconds, self._gaps[substrate] = figures.solve
                self._solves.labels(mode).observe(seconds)
            elif substrate not in self._gaps:  # An earlier leader made the last solve.
                runs = (status.get("solver", {}) for status in figures.overlays.values())
                self._gaps[substrate] = max((r["gap"] for r in runs if "gap" in r), default=None)
        shown = {key for each in self._figures.values() for key in each.overlays}
        for key in shown - self._counted:
            self.count_changes(key, {}, 0.0)

    def show_members(self, substrate: str, status: Manifest) -> None:
        self._fleets.pop(substrate, None)
        if status.get("clusters"):
            self._fleets[substrate] = status

    def forget(self, overlay: Key) -> None:
        if overlay in self._counted:
            self._counted.remove(overlay)
            self._moved.remove(overlay.namespace, overlay.name)
            for change in _CHANGES:
                self._changes.remove(overlay.namespace, overlay.name, change)
        for figures in self._figures.values():
            figures.overlays.pop(overlay, None)

    def stand_by(self) -> None:
        """Only the leader speaks of the objects, so that sums count each once."""
        self.leader.set(0)
        self.stale_delays.clear()
        series = self._changes, self._moved, self.stale_rates, self.certificate_expiry
        for table in (self._figures, self._gaps, self._fleets, self._counted, *series):
            table.clear()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"spring_{name}", text, labels=labels)
            for name, (text, labels) in _GAUGES.items()
        }
        for name, labels, value in self._samples():
            families[name].add_metric(labels, value)
        yield from families.values()

    def _samples(self) -> Iterator[_Sample]:
        overlays = {k: s for each in self._figures.values() for k, s in each.overlays.items()}
        for key, status in overlays.items():
            overlay = key.namespace, key.name
            for version, count in status["versions"].items():
                yield "overlay_instances", (*overlay, version), count
                yield "overlay_replicas", (*overlay, version), status["replicas"][version]
            for term in ("cost", "time", "traffic", "churn", "latency"):
                if term in status:
                    yield "overlay_objective", (*overlay, term), status[term]
            yield from cost_samples(key, status["bill"])
            yield "overlay_requested_mbps", overlay, status["requestedMbps"]
            yield "overlay_served_mbps", overlay, status["servedMbps"]
            if "requestedRps" in status:
                yield "overlay_requested_rps", overlay, status["requestedRps"]
                yield "overlay_served_rps", overlay, status["servedRps"]
            yield from _latency_samples(key, status)
            yield from _deviation_samples(key, status["deviation"])
            if "unprotectedNodes" in status:
                yield "overlay_unprotected_nodes", overlay, status["unprotectedNodes"]
            yield "overlay_pending_changes", overlay, status.get("pending", {}).get("changes", 0)
            unneeded = status.get("pendingReplicas", {}).get("replicas", 0)
            yield "overlay_pending_replicas", overlay, unneeded
        for substrate, figures in self._figures.items():
            for key in figures.workloads.keys() & figures.overlays.keys():
                yield from _workload_samples(key, figures.workloads[key])
            for kind in KINDS:
                unready = sum(key.kind == kind for key in figures.unready)
                yield "objects_not_ready", (substrate, kind), unready
            for resource, ratio in figures.resources.items():
                yield "substrate_utilization_ratio", (substrate, resource), ratio
            for name, ratios in (("node", figures.nodes), ("link", figures.links)):
                for pair, ratio in ratios.items():
                    yield f"{name}_utilization_ratio", (substrate, *pair), ratio
            if (gap := self._gaps.get(substrate)) is not None:
                yield "solver_gap_ratio", (substrate,), gap
        for substrate, status in self._fleets.items():
            yield from _member_samples(substrate, status)


def _member_samples(substrate: str, status: Manifest) -> Iterator[_Sample]:
    yield "substrate_restored", (substrate,), "restored" in status
    for member in status["clusters"]:
        yield "member_state", (substrate, member["name"], member["state"]), 1
    for gateway in status.get("gateways", ()):
        yield "gateway_unavailable", (substrate, gateway.get("cluster", "")), "message" in gateway


def _latency_samples(key: Key, status: Manifest) -> Iterator[_Sample]:
    overlay = key.namespace, key.name
    if "maxLatencyMs" in status:
        yield "overlay_latency_budget_ms", overlay, status["maxLatencyMs"]
        yield "overlay_late_sources", overlay, status.get("lateSources", 0)
    for source, own in status["sources"].items():
        if "latencyMs" in own:
            yield "source_latency_ms", (*overlay, source), own["latencyMs"]
        if after := own.get("afterFailure"):
            labels = *overlay, source, after.get("node", "")
            yield "source_latency_after_failure_ms", labels, after["latencyMs"]


def _deviation_samples(key: Key, deviation: Deviation) -> Iterator[_Sample]:
    overlay = key.namespace, key.name
    for slow in deviation.sources or ():
        yield "source_over_budget_mean_ms", (*overlay, slow.name, slow.component), slow.mean_ms
    for over in deviation.instances or ():
        yield "instance_overuse_ratio", (*overlay, *over.key), over.ratio
    for each in deviation.factors or ():
        yield "overlay_correction_factor", (*overlay, *each.key), each.factor


def _workload_samples(key: Key, report: Workloads) -> Iterator[_Sample]:
    overlay, states = (key.namespace, key.name), [each.state for each in report.instances]
    yield "overlay_undelivered_mbps", overlay, report.undelivered_mbps or 0
    yield "overlay_rollout_stuck", overlay, bool(report.stalled or State.BLOCKS_DRAIN in states)
    for state in set(states):
        yield "overlay_workloads", (*overlay, state), states.count(state)
