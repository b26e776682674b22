"""Finds the rollout state of a planned instance. Each state has a rule, and the first fit wins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import Enum, auto

from spring_operator.resources.kinds import Key
from spring_operator.resources.schema.status import condition_of
from spring_operator.resources.workloads import State
from spring_operator.workloads.observed.pods import Pod
from spring_operator.workloads.observed.running import ClusterState, RunningInstance
from spring_operator.workloads.render.manifests import PlannedInstance
from spring_operator.workloads.rollout.obstacles import (
    Obstacle,
    Use,
    Wait,
    wait_for_quota,
    wait_for_room,
)
from spring_operator.workloads.rollout.updates import Update
from spring_operator.workloads.settings import WorkloadSettings


class Cure(Enum):
    NOT_NEEDED = auto()  # it is no fault
    ELSEWHERE = auto()  # another place may serve
    USER = auto()


@dataclass(frozen=True)
class Diagnosis:
    state: State
    message: str = ""
    cure: Cure = Cure.NOT_NEEDED
    wait: Wait | None = None
    changes_at: datetime | None = None  # with time alone


@dataclass(frozen=True)
class StateRules:
    planned: PlannedInstance
    update: Update
    is_stranded: bool  # planning found no other place for it
    outgoing: Sequence[Obstacle]  # the retiring instances and terminating pods of the Substrate
    cluster: ClusterState
    settings: WorkloadSettings
    now: datetime

    def diagnose(self) -> Diagnosis:
        found = (
            self._object_refused("ConfigMap")
            or self._object_refused("Deployment")
            or self._being_updated()
            or self._pod_refused()
            or self._unschedulable()
            or self._not_ready()
            or self._service_refused()
            or self._rolling()
            or self._resizing()
            or self._available()
        )
        return self._on_cordoned_machine(found) or found

    @property
    def _running(self) -> RunningInstance:
        return self.cluster.instance(self.planned.overlay, self.planned.name)

    @property
    def _newest_pods(self) -> list[Pod]:
        """One for each replica. Older ones are being replaced."""
        return self._running.pods[-self.planned.replicas :]

    def _refusal_of(self, kind: str) -> str | None:
        return self.cluster.refusals.get(
            Key(kind, self.planned.overlay.namespace, self.planned.name)
        )

    def _object_refused(self, kind: str) -> Diagnosis | None:
        if not (refusal := self._refusal_of(kind)):
            return None
        wait = wait_for_quota(refusal, self.planned.overlay.namespace, self._obstacles())
        return _waiting(wait, refusal) or Diagnosis(State.REFUSED, refusal, Cure.USER)

    def _service_refused(self) -> Diagnosis | None:
        """Only once its pod runs, so that taking over another's share of a quota is brief."""
        return self._object_refused("Service") if self._running.is_available else None

    def _being_updated(self) -> Diagnosis | None:
        return Diagnosis(State.PROGRESSING, "waiting for its pod") if self.update.rolls else None

    def _pod_refused(self) -> Diagnosis | None:
        if refusal := self._running.pod_refusal:
            wait = wait_for_quota(refusal, self.planned.overlay.namespace, self._obstacles())
            return _waiting(wait, refusal) or self._fault(
                State.REFUSED, refusal, self._running.pods
            )
        recently = self.now - self.settings.start_timeout
        rejections = [p.why_rejected for p in self._running.all_pods if p.created > recently]
        has_started = sum(pod.is_running for pod in self._newest_pods) == self.planned.replicas
        if not has_started and (rejection := next(filter(None, rejections), None)):
            return Diagnosis(State.REFUSED, rejection, Cure.ELSEWHERE)
        return None

    def _unschedulable(self) -> Diagnosis | None:
        pod = next((pod for pod in self._newest_pods if pod.why_unschedulable), None)
        if not pod or not (reason := pod.why_unschedulable):
            return None
        wait = wait_for_room(pod, self._obstacles(), self.cluster)
        found = _waiting(wait, reason) or Diagnosis(State.UNSCHEDULABLE, reason, Cure.ELSEWHERE)
        if self.planned.replicas > 1 and found.cure == Cure.NOT_NEEDED:
            # The next old replica goes only once the new ones before this have become ready.
            start = self._not_ready() or found
            is_stalled = start.state == State.ROLLOUT_STALLED
            return start if is_stalled else replace(found, changes_at=start.changes_at)
        return found

    def _not_ready(self) -> Diagnosis | None:
        unready = (pod for pod in self._newest_pods if not pod.is_ready)
        pod = min(
            unready, key=lambda pod: (not pod.why_failing, pod.time_of("Ready")), default=None
        )
        if not pod:
            return None
        deadline = pod.time_of("Ready") + self.settings.start_timeout
        if pod.why_failing or deadline <= self.now:
            reason = pod.why_failing or pod.why_not_ready
            return self._fault(
                State.ROLLOUT_STALLED,
                reason,
                [other for other in self._running.pods if other is not pod],
            )
        return Diagnosis(State.PROGRESSING, pod.why_not_ready, changes_at=deadline)

    def _rolling(self) -> Diagnosis | None:
        missing = self.planned.replicas - self._running.available_replicas
        if self._running.can_be_sent_traffic and missing <= 0 and not self._running.is_rolling:
            return None
        progress = condition_of(self._running.deployment, "Progressing")
        if progress.get("status") == "False" and not self._running.pods:
            return Diagnosis(State.ROLLOUT_STALLED, progress.get("message", ""), Cure.USER)
        awaited = (
            f"{missing} of its replicas" if self.planned.replicas > 1 and missing > 0 else "its pod"
        )
        return Diagnosis(State.PROGRESSING, f"waiting for {awaited}")

    def _resizing(self) -> Diagnosis | None:
        for pod in self._running.pods:
            refusal = self.cluster.resize_refusals.get(pod.key)
            if refusal and refusal.size == self.planned.size:
                if self.planned.size_in(pod.spec).covers(refusal.size):
                    continue  # a pod that stays too large does its work
                cure = Cure.ELSEWHERE if refusal.is_too_large_for_machine else Cure.USER
                return Diagnosis(State.RESIZING, refusal.message, cure)
            if pod.why_resize_waits and pod not in self.update.to_resize:
                frees_room = any(p.machine == pod.machine for o in self.outgoing for p in o.pods)
                cure = Cure.NOT_NEEDED if frees_room else Cure.ELSEWHERE
                return Diagnosis(State.RESIZING, pod.why_resize_waits, cure)
            if pod in self.update.to_resize or pod.is_being_resized:
                return Diagnosis(State.RESIZING, "its pod is being resized in place")
        return None

    def _available(self) -> Diagnosis:
        """Some clusters forbid budgets that can block a drain. The instance serves all the same."""
        refusal = self._refusal_of("PodDisruptionBudget")
        return Diagnosis(
            State.AVAILABLE, f"a drain will interrupt it: {refusal}" if refusal else ""
        )

    def _on_cordoned_machine(self, found: Diagnosis) -> Diagnosis | None:
        """Keeps what was found about the replacement, as that decides what happens next."""
        pod = next((p for p in self._running.pods if self.cluster.is_cordoned(p)), None)
        if not pod or not pod.is_ready:
            return None
        selector = self.planned.node_selector
        if self.planned.replicas > 1 and self.cluster.has_other_machine(pod, selector):
            return None  # a drain evicts replicas by itself
        detail = f" ({found.message})" if found.cure != Cure.NOT_NEEDED else ""
        if self.is_stranded or found.cure == Cure.USER:
            message = f"it has nowhere to go{detail}, and blocks the drain of Node {pod.machine}"
            return replace(found, state=State.BLOCKS_DRAIN, message=message)
        message = f"it is leaving the cordoned Node {pod.machine}{detail}"
        cure = Cure.ELSEWHERE if pod.ignores_cordons else found.cure
        return replace(found, state=State.EVACUATING, message=message, cure=cure)

    def _fault(self, state: State, message: str, others: Sequence[Pod]) -> Diagnosis:
        """A pod that fails beside a working one would fail anywhere, so it moves nothing."""
        grace = self.settings.failure_grace
        working = [p for p in others if p.is_running and not p.is_down_since(self.now - grace)]
        given_up_at = (pod.time_of("Ready") + grace for pod in working if not pod.is_ready)
        cure = Cure.USER if working else Cure.ELSEWHERE
        return Diagnosis(state, message, cure, changes_at=min(given_up_at, default=None))

    def _obstacles(self) -> list[Obstacle]:
        """Its own old pods during a rolling update, and all that is outgoing; the nearest first."""
        # Replicas make way for each other by themselves.
        use = Use.SERVING if self.planned.replicas == 1 else Use.DRAINING
        own = [
            Obstacle(self.planned.overlay, self.planned.name, use, [pod])
            for pod in self._running.old_pods
            if pod.is_ready
        ]
        return own + sorted(self.outgoing, key=lambda each: each.overlay != self.planned.overlay)


def _waiting(wait: Wait | None, reason: str) -> Diagnosis | None:
    if not wait:
        return None
    names = ", ".join(sorted({obstacle.instance for obstacle in wait.obstacles}))
    message = f"it needs what the old pod of {names} holds: {reason}"
    cure = (
        Cure.NOT_NEEDED if not wait.serving else Cure.USER if wait.is_for_quota else Cure.ELSEWHERE
    )
    return Diagnosis(State.NO_ROOM_TO_OVERLAP, message, cure, wait)
