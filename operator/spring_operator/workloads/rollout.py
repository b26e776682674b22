"""The next safe step from what runs towards a design: make, then shift traffic, then break.

The next-hop files are the only memory. An instance is *live* if they lead to it from a source. A
live sender's file changes only when all its new hops can take traffic, and an instance that is not
wanted goes only when it has not been live for the drain period.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache

from spring_operator.planning.record import record_of
from spring_operator.resources.fields import Manifest, timestamp
from spring_operator.resources.kinds import GROUP, Key
from spring_operator.resources.overlay import Workload, Workloads
from spring_operator.workloads.design import Design, is_surging
from spring_operator.workloads.hops import targets
from spring_operator.workloads.manifests import COMPONENT, HOPS_FILE, NODE, VERSION, Member

UNUSED_SINCE = f"{GROUP}/unused-since"
_FAILURES = (("Progressing", "False"), ("ReplicaFailure", "True"))
_WORST_FIRST = ("Refused", "NoRoomToOverlap", "RolloutStalled", "Progressing", "Frozen")


@dataclass
class Step:
    wanted: list[Manifest] = field(default_factory=list)  # downstream first
    obsolete: list[Manifest] = field(default_factory=list)
    wake_at: datetime | None = None


class Rollout:
    def __init__(self, design: Design, stored: Mapping[Key, Manifest]) -> None:
        """`stored` has the objects that the Overlay owns."""
        self._design, self._stored = design, stored
        self._members = {member.name: member for member in design.members}
        files = {key.name: _file(m) for key, m in stored.items() if key.kind == "ConfigMap"}
        self._files = {name: file for name, file in files.items() if file}
        receivers = {name for member in design.members for name in targets(member.hops)}
        self._entries = {m.name for m in design.members if not m.instance.version} - receivers
        self._live = self._reached(self._roots())

    def step(self, now: datetime, drain: timedelta) -> Step:
        step = Step()

        @cache
        def can_take_traffic(name: str) -> bool:
            member = self._members[name]
            if member.pod and not self._is_available(name):
                return name in self._live  # shunning it would not bring it back
            return name in self._live or all(map(can_take_traffic, targets(member.hops)))

        for member in reversed(self._design.members):
            hops = member.hops
            if member.name in self._live and not all(map(can_take_traffic, targets(hops))):
                is_entry = member.name in self._entries
                hops = self._files.get(member.name) or (
                    hops | {"outputs": []} if is_entry else hops
                )
            self._files[member.name] = hops
            step.wanted.append(member.config_map(hops))
            if member.pod:
                step.wanted += [member.service(), member.deployment()]
        self._live = self._reached(self._roots())
        self._retire(step, now, drain)
        return step

    def status(self, refused: Mapping[str, str]) -> Workloads:
        """After `step`. `refused` has, by name, why an object could not be written."""
        design = self._design
        instances = [self._workload(m, refused.get(m.name)) for m in design.members if m.pod]
        available = f"{sum(workload.available for workload in instances)}/{len(instances)}"
        troubles = [
            (w.state, f"{w.name}: {w.message}") for w in instances if w.state != "Available"
        ]
        troubles += [("Refused", f"{name}: {why}") for name, why in refused.items()]
        troubles += [("Refused", refusal) for refusal in design.refusals]
        if design.is_frozen:
            troubles.append(("Frozen", "left alone until its template is planned again"))
        reason, message = min(
            troubles,
            key=lambda trouble: _WORST_FIRST.index(trouble[0]),
            default=("Deployed", "all instances are available, and traffic goes to them"),
        )
        for key, deployment in self._stored.items():
            if key.kind == "Deployment" and key.name not in self._members:
                instances.append(self._old_workload(key.name, deployment))
        if design.is_frozen:
            available = f"{sum(workload.available for workload in instances)}/{len(instances)}"
        return Workloads(
            observed_generation=design.overlay.metadata["generation"],
            template=record_of(design.overlay).template,
            reason=reason,
            message=message,
            available=available,
            instances=instances,
        )

    def _retire(self, step: Step, now: datetime, drain: timedelta) -> None:
        for key, manifest in self._stored.items():
            member = self._members.get(key.name)
            if member and (member.pod or key.kind == "ConfigMap"):
                continue
            notes = dict(manifest["metadata"].get("annotations", {}))
            since = _time(notes.pop(UNUSED_SINCE, ""), default=now + timedelta(seconds=bool(drain)))
            if member or key.name not in self._live:
                if since + drain <= now:
                    step.obsolete.append(manifest)
                    continue
                notes[UNUSED_SINCE] = timestamp(since)
                step.wake_at = min(since + drain, step.wake_at or since + drain)
            step.wanted.append(
                manifest | {"metadata": manifest["metadata"] | {"annotations": notes}}
            )

    def _roots(self) -> set[str]:
        """The entry files, and older ones at sources that have no newer way in.

        A source is not in the Overlay while it sends nothing, and a renamed one starts empty.
        """
        current = {
            self._members[name].instance.node: self._files.get(name) for name in self._entries
        }
        receivers = {name for file in self._files.values() for name in targets(file)}
        roots = set(self._entries)
        for name, file in self._files.items():
            node = file.get("node")
            is_old_entry = (
                name not in self._members and name not in receivers and "version" not in file
            )
            if is_old_entry and node in self._design.source_nodes:
                is_silent = node not in current
                still_leads = targets(file) <= self._members.keys()
                if still_leads if is_silent else not (current[node] or {}).get("outputs"):
                    roots.add(name)
        return roots

    def _reached(self, roots: set[str]) -> set[str]:
        reached, frontier = set(), set(roots)
        while frontier:
            reached |= frontier
            # A lost file must not make what lies behind it look unused.
            files = (self._files.get(name) or self._intended(name) for name in frontier)
            frontier = {name for file in files if file for name in targets(file)} - reached
        return reached

    def _intended(self, name: str) -> Manifest | None:
        is_inner = name in self._members and name not in self._entries
        return self._members[name].hops if is_inner else None

    def _deployment(self, name: str) -> Manifest:
        return self._stored.get(Key("Deployment", self._design.overlay.key.namespace, name), {})

    def _is_available(self, name: str) -> bool:
        return bool(self._deployment(name).get("status", {}).get("availableReplicas"))

    def _workload(self, member: Member, refusal: str | None) -> Workload:
        deployment, node = self._deployment(member.name), member.instance.node
        failures = [
            condition.get("message") or condition.get("reason")
            for condition in deployment.get("status", {}).get("conditions", ())
            if (condition["type"], condition["status"]) in _FAILURES
        ]
        state, message = "Progressing", "waiting for its pod; what ran before keeps serving"
        if refusal:
            state, message = "Refused", refusal
        elif self._is_available(member.name) and not is_surging(deployment):
            state, message = "Available", ""
        elif node in self._design.crowded:
            state = "NoRoomToOverlap"
            message = (
                f"node {node} cannot hold the old and the new pod at once, so the old keeps "
                "serving; add capacity, or delete the old Deployment to accept a break"
            )
        elif failures:
            state, message = "RolloutStalled", f"{failures[0]}; what ran before keeps serving"
        return self._described(member.service(), state, message)

    def _old_workload(self, name: str, deployment: Manifest) -> Workload:
        if self._design.is_frozen:
            state = "Available" if self._is_available(name) else "Progressing"
            return self._described(deployment, state, "left as it was")
        return self._described(
            deployment, "Retiring", "serving" if name in self._live else "draining"
        )

    def _described(self, manifest: Manifest, state: str, message: str) -> Workload:
        name, notes = manifest["metadata"]["name"], manifest["metadata"].get("annotations", {})
        return Workload(
            name=name,
            component=notes.get(COMPONENT, ""),
            node=notes.get(NODE, ""),
            version=notes.get(VERSION, ""),
            available=self._is_available(name),
            state=state,
            message=message or None,
        )


def _file(config_map: Manifest) -> Manifest | None:
    """None if someone has broken it."""
    try:
        file: Manifest = json.loads(config_map["data"][HOPS_FILE])
        targets(file)
    except (ValueError, LookupError, TypeError):
        return None
    return file


def _time(text: str, default: datetime) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone()
    except ValueError:
        return default
