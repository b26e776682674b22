"""Where an Overlay's traffic goes now, and which next hops each sender may be given.

The stored next-hop files are the only memory. An instance is *live* if they lead to it from a
source, if only as a standby. A file changes only when all its new hops can take traffic, and keeps
its former standbys until the new ones can too.
"""

from collections.abc import Callable, Iterable, Iterator, Set
from datetime import datetime, timedelta
from typing import NamedTuple

from spring_operator.resources.schema.fields import Manifest
from spring_operator.workloads import labels
from spring_operator.workloads.design.designer import Design
from spring_operator.workloads.observed.pods import Pod
from spring_operator.workloads.observed.running import ClusterState, RunningInstance
from spring_operator.workloads.render.manifests import PlannedInstance
from spring_operator.workloads.routing.hops import (
    every_hop,
    standbys,
    targets,
    with_former_standbys,
)

REMINDER_AFTER = timedelta(seconds=1)


class Notice(NamedTuple):
    """A value for a pod's annotation. Any change of the pod makes its kubelet refresh the file."""

    pod: Pod
    text: str


class Traffic:
    def __init__(self, design: Design, cluster: ClusterState) -> None:
        self._design, self._cluster = design, cluster
        self._planned = {instance.name: instance for instance in design.instances}
        running = cluster.instances.get(design.overlay.key, {})
        self._files = {name: each.file for name, each in running.items() if each.file}
        self._entries = _entries({name: each.file for name, each in self._planned.items()})
        self._waiting = {n for n in self._entries if not self._files.get(n, {}).get("outputs")}
        self._roots = (self._entries - self._waiting) | self._former_entries()
        self._takes_traffic: dict[str, bool] = {}
        self._shares: dict[tuple[str, bool], float] = {}
        self._carrying = self._reached(self._roots, targets)
        self.live = self._reached(self._roots, _receivers)

    def files_for(self, planned: PlannedInstance) -> dict[str, str]:
        """Hops that stay keep their proxy's configuration, which may be for an older template."""
        file, running = self.file_for(planned), self._running(planned.name)
        kept = running.files if file is running.file else {}
        return {name: kept.get(name, text) for name, text in planned.files(file).items()}

    def file_for(self, planned: PlannedInstance) -> Manifest:
        stored = self._files.get(planned.name)
        if not planned.file["outputs"] and not planned.instance.load_mbps:
            # Senders may still use an idle instance, so it forwards for as long as it can.
            can_forward = stored and all(map(self._exists, targets(stored)))
            return planned.file | {"outputs": stored["outputs"] if stored and can_forward else []}
        is_ready = all(map(self._can_take_traffic, targets(planned.file)))
        if is_ready and not (stored and self._would_lose_more(planned.file, stored)):
            has_standbys = all(map(self._can_take_traffic, standbys(planned.file)))
            if stored and not has_standbys and standbys(stored) - standbys(planned.file):
                return with_former_standbys(planned.file, stored)
            return planned.file
        is_entry = planned.name in self._entries
        return stored or (planned.file | {"outputs": []} if is_entry else planned.file)

    def has_shifted(self) -> bool:
        """Whether every stored file is final."""
        return all(
            self._files.get(name) == (file := self.file_for(planned))
            and (file is planned.file or not planned.file["outputs"])
            for name, planned in self._planned.items()
        )

    def notices(self, now: datetime) -> tuple[list[Notice], datetime | None]:
        """Also returns when the next is due. Each pod gets two, as its kubelet may see the first
        before it has seen the new file."""
        notices, due = [], []
        for pod, version in self._unconfirmed(self._planned):
            told, _, time = pod.annotation(labels.NEXT_HOPS).partition(" ")
            if told != version or not time.isdigit():
                notices.append(Notice(pod, f"{version} {now.timestamp() * 1000:.0f}"))
            elif 0 <= (age := now.timestamp() - int(time) / 1000) < REMINDER_AFTER.total_seconds():
                due.append(now + REMINDER_AFTER - timedelta(seconds=age))
            else:
                notices.append(Notice(pod, version))
        return notices, min(due, default=None)

    def undelivered_mbps(self, by_replica: bool) -> tuple[float, float]:
        """The traffic without a running chain, and the part of it that waits for its first.

        With `by_replica`, the share of an instance's missing replicas counts too.
        """
        decision = self._design.overlay.parsed.form if self._design.overlay.parsed else None
        served = sum(decision.entering.values()) if decision else 0.0
        if self._design.is_frozen and not self._roots:
            return served, served
        roots, waiting = self._doors(self._roots), self._doors(self._waiting)
        shares = {n: self._share_behind(self._files[n] | {"name": n}, by_replica) for n in roots}
        lost = sum(self._load(name) * (1 - share) for name, share in shares.items())
        carried_by_former = sum(map(self._load, roots - self._entries))
        first = max(0.0, sum(map(self._load, waiting)) - carried_by_former)
        return min(served, lost + first), first

    def _doors(self, names: Set[str]) -> set[str]:
        """Those that clients use. With steering, a source's own file only repeats its proxies'."""
        return {n for n in names if "source" in self._file(n) or not self._file(n).get("steered")}

    def _former_entries(self) -> set[str]:
        """Those that are no longer planned count until each planned one has its hops: a source
        may have been renamed or moved. In a frozen design, all that are in use count."""
        if not self._waiting and not self._design.is_frozen:
            return set()
        former = _entries(self._files) - self._planned.keys()
        return {name for name in former if not self._running(name).unused_since}

    def _reached(self, roots: Set[str], hops: Callable[[Manifest], set[str]]) -> set[str]:
        reached, frontier = set[str](), set(roots)
        while frontier:
            reached |= frontier
            files = (self._files[name] for name in frontier if name in self._files)
            frontier = {name for file in files for name in hops(file)} - reached
        return reached

    def _can_take_traffic(self, name: str) -> bool:
        if name not in self._takes_traffic:
            self._takes_traffic[name] = name in self._carrying or self._is_prepared(
                self._planned[name]
            )
        return self._takes_traffic[name]

    def _is_prepared(self, planned: PlannedInstance) -> bool:
        """Whether it runs, knows its next hops, and they can take traffic too."""
        running = self._running(planned.name)
        runs = not planned.pod or running.can_be_sent_traffic
        has_file = running.file is not None and targets(running.file) == targets(planned.file)
        knows_hops = has_file and not any(self._unconfirmed([planned.name]))
        return runs and knows_hops and all(map(self._can_take_traffic, targets(planned.file)))

    def _unconfirmed(self, names: Iterable[str]) -> Iterator[tuple[Pod, str]]:
        """The pods that may not have their stored file yet, each with that file's digest."""
        for name in names:
            version = self._running(name).files_digest
            for pod in self._running(name).pods:
                is_reachable = pod.is_running and pod.key not in self._cluster.refusals
                if is_reachable and pod.annotation(labels.NEXT_HOPS) != version:
                    yield pod, version

    def _would_lose_more(self, file: Manifest, stored: Manifest) -> bool:
        """An instance that is down or lacks replicas keeps the share it has, but gets no more."""
        after, before = (self._share_of(each, by_replica=True) for each in (file, stored))
        return after < before - 1e-6 and bool(stored["outputs"])

    def _share_of(self, file: Manifest, by_replica: bool) -> float:
        """How much of what is sent by this file gets through. A request needs each output."""
        share = 1.0
        for output in file["outputs"]:
            if file.get("steered"):  # a proxy finds any hop that works
                behind = (self._share_behind(hop, by_replica) for hop in every_hop(output))
                share *= max(behind, default=1.0)
                continue
            lost = sum(
                hop["weight"] * (1 - self._share_behind(hop, by_replica)) for hop in output["hops"]
            )
            share *= max(0.0, 1 - lost)
        return share

    def _share_behind(self, hop: Manifest, by_replica: bool) -> float:
        name, _ = key = hop["name"], by_replica
        if key not in self._shares:
            self._shares[key] = self._share_running(hop, by_replica)  # two revisions may loop
            if name in self._files:
                self._shares[key] *= self._share_of(self._files[name], by_replica)
        return self._shares[key]

    def _share_running(self, hop: Manifest, by_replica: bool) -> float:
        """What the operator does not deploy has no host, and is taken to run."""
        if "host" not in hop:
            return 1.0
        running = self._running(hop["name"])
        wanted = (self._planned.get(running.name) or running).replicas
        if not running.answers or not by_replica or wanted <= 1:
            return float(running.answers)
        return min(1.0, max(1, running.available_replicas) / wanted)

    def _load(self, name: str) -> float:
        return float(self._file(name)["loadMbps"])

    def _file(self, name: str) -> Manifest:
        return self._planned[name].file if name in self._planned else self._files[name]

    def _exists(self, name: str) -> bool:
        return name in self._planned or name in self._files

    def _running(self, name: str) -> RunningInstance:
        return self._cluster.instance(self._design.overlay.key, name)


def _receivers(file: Manifest) -> set[str]:
    return targets(file) | standbys(file)


def _entries(files: dict[str, Manifest]) -> set[str]:
    """The senders that traffic starts from: sources, and Fixed components without an input."""
    receivers = {name for file in files.values() for name in _receivers(file)}
    senders = {name for name, file in files.items() if file["outputs"] and "version" not in file}
    return senders - receivers
