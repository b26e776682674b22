"""Plans one Substrate again and again, each time for only the services that might change.

A service is active until a plan finds nothing to write for it. It is then in the background until
one of its objects changes, its time is due, or a plan asks for it. All of this only saves work:
without it every service is active, which is a full plan.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from spring_operator.controller.plans.jobs import Job
from spring_operator.controller.plans.newcomers import Newcomers
from spring_operator.controller.plans.writes import PLANNED_STATUS, Writes, writes_for
from spring_operator.objects import OVERLAY, SUBSTRATE, TEMPLATE, Key, Manifest, status_of
from spring_operator.planning.input.background import BackgroundServices
from spring_operator.planning.input.delay_change import delay_change
from spring_operator.planning.planner import plan
from spring_operator.planning.unchanged import is_unchanged_by_delays, unchanged_by
from spring_operator.snapshot.clusters import imposed_states
from spring_operator.snapshot.names import Identity, overlay_name
from spring_operator.snapshot.reader import Snapshot, SnapshotReader, Substrate, reference
from spring_solver import Mode

LEAST_BACKGROUND = 40  # With fewer services a full plan is quick, and only that proves an optimum.
_MOST_READS = 6  # A plan that asks for more services this often gets them all.
_IN_BATCHES = "too many services were new for one plan, so greedy placed them in batches"


class IncrementalPlanner:
    def __init__(self, substrate: str) -> None:
        self._key = Key(SUBSTRATE, "", substrate)
        self._reader = SnapshotReader()
        self._manifests: dict[Key, Manifest] = {}
        self._members: defaultdict[Identity, set[Key]] = defaultdict(set)  # sources and Overlays
        self._claimants: defaultdict[Key, set[Identity]] = defaultdict(set)  # of an Overlay's name
        self._background = BackgroundServices(self._read_with)
        self._part: dict[Key, Manifest] = {}  # the objects that the current plan has read
        self._reads = 0
        self._active: set[Identity] = set()
        self._newcomers = Newcomers()  # They are active, but no plan reads those that are held.
        self._templates: set[Key] = set()  # whose status may be out of date
        self._network_digest = ""  # that the background was planned for
        self._defers_note = False  # The Substrate's status notes batches only after the last.

    def update(self, changes: Mapping[Key, Manifest | None]) -> None:
        """None for an object that is gone."""
        for key, after in changes.items():
            before = self._manifests.get(key)
            if key.kind == SUBSTRATE:
                if _without_delays(_as_read(before)) != _without_delays(_as_read(after)):
                    self.start_over()
            elif key.kind == TEMPLATE:
                self._templates.add(key)
                if _as_read(before) != _as_read(after):
                    tenants = self._background.of_template(key.namespace, key.name)
                    self._activate(each.service.identity for each in tenants)
            else:
                self._move(key, before, after)
            if after:
                self._manifests[key] = after
            elif before:
                del self._manifests[key]
                self._reader.forget(key)

    def start_over(self) -> None:
        """Makes the next plan a full one."""
        self._activate([each.service.identity for each in self._background])
        self._templates = {key for key in self._manifests if key.kind == TEMPLATE}

    def answer(self, job: Job) -> Writes:
        noted = status_of(self._manifests.get(self._key, {})).get("plannedFor") or ()
        is_noted = self._network_digest in noted
        self._defers_note &= not is_noted
        if not (is_noted or self._defers_note) or len(self._background) < LEAST_BACKGROUND:
            self.start_over()
        self._follow_delays()
        self._activate([i for i, due in self._background.due.items() if due <= job.now])
        self._activate([i for key in job.options.suspensions for i in self._claimants.get(key, ())])
        self._reads = 0
        options, substrate = job.options, self._substrate()
        spec = substrate.valid.spec if substrate and substrate.valid else None
        if self._newcomers.admit(spec, self._manifests):
            options = replace(options, mode=Mode.GREEDY, note=options.note or _IN_BATCHES)
            self._defers_note = True
        known = options, job.now, job.inventory, self._background
        planned = plan(self._read_with(()), job.substrate, *known)
        planned = self._newcomers.without_held(planned)
        writes = writes_for(planned, self._part)
        self._templates = {key for key in writes.statuses if key.kind == TEMPLATE}
        if self._newcomers.held:
            self._templates |= self._newcomers.templates
            writes.wake_at, writes.has_sequel = job.now, True
        written = {*writes.statuses, *(write.key for write in writes.overlays)}
        for member in unchanged_by(planned, written):
            self._background.add(member)
            self._active.remove(member.service.identity)
        packing = planned.answer.context.packing if planned.answer else None
        self._background.hosts = packing.hosts.on if packing else {}
        self._network_digest = planned.inputs.network.digest if planned.inputs.network else ""
        return writes

    def whole_snapshot(self) -> Snapshot:
        return self._reader.read_part(self._manifests.values())

    def _substrate(self) -> Substrate | None:
        stored = self._manifests.get(self._key)
        return self._reader.read_part([stored]).substrates.get(self._key.name) if stored else None

    def _follow_delays(self) -> None:
        """If the background has outlasted a change of the Substrate, only delays have changed."""
        if not self._background:
            return
        substrate = self._substrate()
        assert substrate
        if substrate.valid and substrate.valid.digest == self._network_digest:
            return
        if change := delay_change(substrate):
            touched = (m for m in self._background if not is_unchanged_by_delays(change, m))
            self._activate([member.service.identity for member in touched])
        else:
            self.start_over()

    def _read_with(self, names: Collection[str]) -> Snapshot:
        self._activate(self._background.named(names))
        self._reads += 1
        if self._reads > _MOST_READS:
            self.start_over()
        self._part = self._active_part()
        return self._reader.read_part(self._part.values())

    def _active_part(self) -> dict[Key, Manifest]:
        # Who gets a name that several services want is decided among all of them.
        read = self._active - self._newcomers.held
        unchecked = list(read)
        while unchecked:
            names = self._names_of(unchecked.pop())
            rivals = {other for name in names for other in self._claimants[name]} - read
            self._activate(rivals)
            self._newcomers.release(rivals)
            read |= rivals
            unchecked += rivals
        keys = [self._key, *self._templates - self._newcomers.templates]
        for identity in read:
            keys += [Key(TEMPLATE, *identity[:2]), *self._members[identity]]
        return {key: self._manifests[key] for key in keys if key in self._manifests}

    def _activate(self, identities: Iterable[Identity]) -> None:
        for identity in identities:
            self._background.remove(identity)
            self._active.add(identity)

    def _move(self, key: Key, before: Manifest | None, after: Manifest | None) -> None:
        """Files a source or an Overlay under the service that it now belongs to."""
        old, new = (_identity(key, each) if each else None for each in (before, after))
        for identity in filter(None, {old, new}):
            self._templates.add(Key(TEMPLATE, *identity[:2]))
            for name in self._names_of(identity):
                self._activate(self._claimants[name])
                self._claimants[name].remove(identity)
                if not self._claimants[name]:
                    del self._claimants[name]
            members = self._members[identity]
            if not members:
                self._newcomers.add(identity)
            (members.add if identity == new else members.discard)(key)
            if key.kind == OVERLAY or not members:
                self._newcomers.release([identity])
            if members:
                self._active.add(identity)
            else:
                self._active.discard(identity)
                del self._members[identity]
            for name in self._names_of(identity):
                self._claimants[name].add(identity)

    def _names_of(self, identity: Identity) -> set[Key]:
        """Of the Overlays that it has, and of the one that it would be given."""
        if not (members := self._members.get(identity)):
            return set()
        usual = Key(OVERLAY, identity[0], overlay_name(*identity[1:]))
        return {usual, *(key for key in members if key.kind == OVERLAY)}


def _identity(key: Key, manifest: Manifest) -> Identity:
    return key.namespace, reference(manifest, "template"), reference(manifest, "tenant")


def _as_read(manifest: Manifest | None) -> Manifest | None:
    """A template or a Substrate, without the parts of its status that no plan depends on."""
    if not manifest:
        return None
    unread = {*PLANNED_STATUS[manifest["kind"]], "gateways", "restored"}
    status = {name: value for name, value in status_of(manifest).items() if name not in unread}
    status["clusters"] = imposed_states(status)
    return manifest | {"metadata": manifest["metadata"] | {"resourceVersion": ""}, "status": status}


def _without_delays(substrate: Manifest | None) -> Manifest | None:
    if not substrate:
        return None
    spec = substrate["spec"]
    return substrate | {
        "metadata": substrate["metadata"] | {"generation": 0},
        "spec": spec | {"links": [link | {"delayMs": 0} for link in spec.get("links", ())]},
        "status": substrate["status"] | {"measuredDelays": None},
    }
