"""The next safe step from what runs towards the designs: make, shift the traffic, then break."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from spring_operator.resources.schema.fields import Manifest
from spring_operator.resources.workloads import Workloads
from spring_operator.snapshot.reader import Snapshot
from spring_operator.snapshot.record import record_of
from spring_operator.workloads.design.designer import Design, design_all, valid_substrate
from spring_operator.workloads.observed.running import ClusterState, RunningInstance
from spring_operator.workloads.render.manifests import WORKLOAD_KINDS, PlannedInstance
from spring_operator.workloads.rollout.obstacles import Obstacle, Use, Wait, deadlocked
from spring_operator.workloads.rollout.report import Report
from spring_operator.workloads.rollout.states import Diagnosis, StateRules
from spring_operator.workloads.rollout.traffic import Notice, Traffic
from spring_operator.workloads.rollout.updates import (
    Resize,
    labels_of_successor,
    update_for,
    without_rounding,
)
from spring_operator.workloads.settings import WorkloadSettings


@dataclass
class Step:
    """The writes for one Overlay, in their order."""

    overlay: Manifest
    wanted: list[Manifest] = field(default_factory=list)  # downstream first
    resizes: list[Resize] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    retiring: list[tuple[Manifest, datetime | None]] = field(default_factory=list)  # unused since
    obsolete: list[Manifest] = field(default_factory=list)
    interrupted: list[str] = field(default_factory=list)  # instances stopped while they serve
    status: Workloads | None = None
    wake_times: list[datetime] = field(default_factory=list)


def next_steps(
    snapshot: Snapshot,
    substrate: str,
    cluster: ClusterState,
    settings: WorkloadSettings,
    now: datetime,
) -> list[Step]:
    designs = design_all(snapshot, substrate, settings.policy, settings.proxy_image, cluster)
    spec = valid_substrate(snapshot, substrate)
    names = spec.resource_names if spec else {}
    rollouts = [Rollout(design, cluster, names, settings, now) for design in designs]
    outgoing = [obstacle for rollout in rollouts for obstacle in rollout.outgoing()]
    for rollout in rollouts:
        rollout.diagnose(outgoing)
    waits = [(rollout.key, wait) for rollout in rollouts for wait in rollout.waits()]
    may_interrupt = {r.key: wait for r in rollouts if (wait := r.wait_worth_an_interruption())}
    stopped = deadlocked(waits, may_interrupt)
    stopped += [each for _, wait in waits for each in wait.obstacles if each.use == Use.BROKEN]
    full_nodes = {node for rollout in rollouts for node in rollout.nodes_without_room()}
    return [rollout.step(stopped, full_nodes) for rollout in rollouts]


class Rollout:
    """Of one Overlay. Its instances are *planned*, or else *retiring*."""

    def __init__(
        self,
        design: Design,
        cluster: ClusterState,
        resource_names: Mapping[str, str],
        settings: WorkloadSettings,
        now: datetime,
    ) -> None:
        self.key = design.overlay.key
        self._design, self._cluster, self._settings, self._now = design, cluster, settings, now
        self._resource_names = resource_names
        self._traffic = Traffic(design, cluster)
        self._report = Report(design, self._traffic, cluster, resource_names, settings, now)
        self._stranded = set(record_of(design.overlay).stranded)
        self._deployed = {each.name: each for each in design.instances if each.pod}
        self._updates = {
            n: update_for(p, cluster, settings, now) for n, p in self._deployed.items()
        }
        self._diagnoses: dict[str, Diagnosis] = {}
        self._retiring = list(self._find_retiring())

    def outgoing(self) -> Iterator[Obstacle]:
        """What it holds now and will give up."""
        for running in self._cluster.instances.get(self.key, {}).values():
            for pod in running.all_pods:
                if pod.is_terminating and not pod.has_ended:
                    yield Obstacle(self.key, running.name, Use.DRAINING, [pod])
        for running in self._retiring:
            use = Use.DRAINING
            if self._is_live(running):
                long_ago = self._now - self._settings.failure_grace
                is_down = running.pods and all(pod.is_down_since(long_ago) for pod in running.pods)
                use = Use.BROKEN if is_down else Use.SERVING
            scheduled = [pod for pod in running.pods if pod.machine]
            yield Obstacle(self.key, running.name, use, scheduled, list(running.objects))

    def diagnose(self, outgoing: Sequence[Obstacle]) -> None:
        for name, planned in self._deployed.items():
            self._diagnoses[name] = StateRules(
                planned,
                self._updates[name],
                planned.site in self._stranded,
                outgoing,
                self._cluster,
                self._settings,
                self._now,
            ).diagnose()

    def nodes_without_room(self) -> set[str]:
        return {p.instance.node for n, p in self._deployed.items() if self._running(n).lacks_room}

    def waits(self) -> list[Wait]:
        return [found.wait for found in self._diagnoses.values() if found.wait]

    def wait_worth_an_interruption(self) -> Wait | None:
        """One that nothing else can end, once all that can start without it has started."""
        blocked = {n: d.wait for n, d in self._diagnoses.items() if d.wait and d.wait.serving}
        others = (self._running(name) for name in self._deployed.keys() - blocked.keys())
        if not all(running.answers and not running.is_rolling for running in others):
            return None
        for name, wait in blocked.items():
            has_no_other_way = wait.is_for_quota or self._deployed[name].site in self._stranded
            is_all_that_is_left = all(each.use != Use.DRAINING for each in wait.obstacles)
            # A quota's refusal stays on a Deployment for a while after its cause has gone.
            is_next = not self._report.given_way or {o.instance for o in wait.serving} == {name}
            if has_no_other_way and is_all_that_is_left and is_next:
                return wait
        return None

    def step(self, stopped: Collection[Obstacle], full_nodes: Collection[str]) -> Step:
        step = Step(self._design.overlay.manifest)
        own = {each.instance: each for each in stopped if each.overlay == self.key}
        step.interrupted = [
            name
            for name, each in own.items()
            if each.use == Use.SERVING and not self._is_stopping(name)
        ]
        for planned in reversed(self._design.instances):
            self._make(step, planned, planned.name in own, planned.instance.node in full_nodes)
        if self._design.is_frozen and self._cluster.can_resize:
            step.resizes += self._surplus_on(full_nodes)
        step.notices, next_notice = self._traffic.notices(self._now)
        for running in self._retiring:
            self._retire(step, running, own[running.name].kinds if running.name in own else ())
        given_way = {
            name
            for name, found in self._diagnoses.items()
            if found.wait and all(each in stopped for each in found.wait.serving)
        }
        step.status = self._report.status(self._diagnoses, self._retiring, given_way)
        step.wake_times += filter(None, (next_notice, *self._report.wake_times))
        return step

    def _make(self, step: Step, planned: PlannedInstance, must_stop: bool, is_full: bool) -> None:
        step.wanted.append(planned.config_map(self._traffic.files_for(planned)))
        if update := self._updates.get(planned.name):
            launch = (
                replace(update.launch, stops_old_pod_first=True) if must_stop else update.launch
            )
            if not is_full:
                launch = replace(launch, replicas=max(launch.replicas, self._in_use(planned)))
            step.wanted += (
                planned.deployment(launch),
                planned.service(labels_of_successor(planned, self._running(planned.name))),
                planned.disruption_budget(),
            )
            step.resizes += [
                Resize(pod, planned.main_container["name"], planned.size)
                for pod in update.to_resize
            ]

    def _in_use(self, planned: PlannedInstance) -> int:
        """The replicas that it has, for as long as it may get traffic that is to go elsewhere."""
        deployment = self._running(planned.name).deployment
        replicas = planned.launch_of(deployment).replicas if deployment else 0
        is_shrinking = replicas > planned.replicas and planned.name in self._traffic.live
        return replicas if is_shrinking and not self._traffic.has_shifted() else 0

    def _surplus_on(self, nodes: Collection[str]) -> Iterator[Resize]:
        """Planning counts on the room that rounding took, even while it holds this Overlay."""
        parsed, theirs = self._design.overlay.parsed, self._resource_names
        needs = {
            (i.component, i.node, i.version): {
                theirs.get(r, r): n / i.replicas for r, n in i.resources.items()
            }
            for i in (parsed.form.instances if parsed else ())
            if i.node in nodes
        }
        for running in self._cluster.instances.get(self.key, {}).values():
            for pod in (pod for pod in running.pods if pod.machine and running.site in needs):
                if resize := without_rounding(pod, needs[running.site]):
                    yield resize

    def _retire(self, step: Step, running: RunningInstance, in_the_way: Collection[str]) -> None:
        """`in_the_way` has the kinds of its objects that cannot wait."""
        unused_since, is_drained = None, False
        if not self._is_live(running):
            drain = self._settings.drain_period
            # Stored times lose their fraction of a second, which must not shorten the drain.
            unused_since = running.unused_since or self._now + timedelta(seconds=bool(drain))
            has_nothing_to_drain = bool(running.deployment) and not running.answers
            is_drained = has_nothing_to_drain or unused_since + drain <= self._now
            step.wake_times += [] if is_drained else [unused_since + drain]
        for kind in reversed(WORKLOAD_KINDS):  # the first object has the clock, so it goes last
            if not (manifest := running.objects.get(kind)):
                continue
            if is_drained or kind in in_the_way:
                step.obsolete.append(manifest)
            else:
                has_clock = manifest is running.first_object
                step.retiring.append((manifest, unused_since if has_clock else None))

    def _is_stopping(self, name: str) -> bool:
        """Whether its Deployment has been told already to stop the old pod first."""
        planned, deployment = self._deployed.get(name), self._running(name).deployment
        return bool(planned and deployment and planned.launch_of(deployment).stops_old_pod_first)

    def _find_retiring(self) -> Iterator[RunningInstance]:
        if self._design.is_frozen:
            return
        planned = {each.name for each in self._design.instances}
        for name, running in self._cluster.instances.get(self.key, {}).items():
            # One that has lost only its pod template still has a use for its ConfigMap.
            wanted = WORKLOAD_KINDS if name in self._deployed else ["ConfigMap"] * (name in planned)
            if unwanted := {k: m for k, m in running.objects.items() if k not in wanted}:
                yield RunningInstance(name, unwanted, running.all_pods)

    def _is_live(self, running: RunningInstance) -> bool:
        has_lost_only_its_pod = any(each.name == running.name for each in self._design.instances)
        return running.name in self._traffic.live and not has_lost_only_its_pod

    def _running(self, name: str) -> RunningInstance:
        return self._cluster.instance(self.key, name)
