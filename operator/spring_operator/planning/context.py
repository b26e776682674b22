"""All that one plan is made from, and the digests of it that each Overlay's record keeps."""

from datetime import datetime, timedelta
from functools import cached_property

import spring_solver as solver
from spring_operator.machines.hosts import Hosts
from spring_operator.machines.inventory import MachineInventory
from spring_operator.planning.entry_placement import EntryPlacement
from spring_operator.planning.inputs import ServiceState, SubstrateInputs
from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.placement import Placement
from spring_operator.resources.schema.fields import seconds
from spring_operator.snapshot.reader import digest
from spring_operator.snapshot.record import REOPTIMIZE, Record
from spring_solver.internals import VersionedKey


class Context:
    def __init__(
        self,
        inputs: SubstrateInputs,
        options: Options,
        now: datetime,
        observed: Observed | None = None,
        inventory: MachineInventory | None = None,
    ) -> None:
        """`observed` is None where nothing is deployed, and `fleet` where no Nodes are read."""
        assert inputs.substrate
        assert inputs.network
        self.inputs, self.options, self.now, self.observed = inputs, options, now, observed
        self.substrate, self.network = inputs.substrate, inputs.network
        hosts = Hosts.of(self.substrate, inventory)
        self.placement = Placement(hosts, is_deployed=observed is not None) if hosts else None
        self.entry_proxies = EntryPlacement(inputs, observed.cordoned if observed else frozenset())
        self.with_new_room: set[str] = set()
        """Services that were settled, until a trial showed that the machines have room for more."""
        self.window = timedelta(seconds=seconds(self.network.spec.stability.window))
        settings = self.network.spec.solver
        self.mode = options.mode or solver.Mode(settings.mode.lower())
        self.time_limit = (
            seconds(settings.time_limit) if options.time_limit is None else options.time_limit
        )
        percent = options.gap_tolerance_percent
        percent = settings.gap_tolerance_percent if percent is None else percent
        self.gap_tolerance = (percent or 0.0) / 100
        self._planned_at_first = planned = [entry for entry in inputs.entries if not entry.hold]
        self._avoided = {
            entry.key: observed.on_cordoned_nodes(entry) | observed.setbacks(entry)
            for entry in planned
            if observed
        }
        self.digests = {e.key: (e.valid_template.digest, digest(e.rates)) for e in planned}
        """Of each planned entry's template and rates."""
        self.has_lost_a_service = self._has_lost_a_service()

    def solve(
        self, problem: solver.Problem, mode: solver.Mode, time_limit: float
    ) -> solver.Solution:
        return solver.solve(
            problem,
            mode,
            time_limit=time_limit,
            iterations=self.options.iterations,
            seed=self.options.seed,
            gap_tolerance=self.gap_tolerance,
        )

    def avoided(self, entry: ServiceState) -> set[VersionedKey]:
        """Where its pods should not be, if the traffic can be served without."""
        return self._avoided.get(entry.key, set())

    def surroundings(self, lacks_nothing: bool) -> str:
        """Unserved or exposed traffic is tried again whenever anything on the Substrate changes."""
        return self.network.digest if lacks_nothing else self._everything

    def avoidance(self, entry: ServiceState, is_stranded: bool) -> str:
        """A stranded instance, like unserved traffic, is tried again after any change."""
        sites = sorted(self.avoided(entry))
        return digest(sites, self._everything if is_stranded else "") if sites else ""

    def reoptimize_request(self, entry: ServiceState) -> str:
        shared = self.substrate.annotation(REOPTIMIZE)
        own = entry.template.annotation(REOPTIMIZE) if entry.template else ""
        return f"{shared}|{own}" if shared or own else ""

    def current_record(self, entry: ServiceState) -> Record:
        """Its record, with the digests of its own input as that is now."""
        template, sources = self.digests[entry.key]
        update = {"template": template, "sources": sources}
        update["reoptimized"] = self.reoptimize_request(entry)
        return entry.record.model_copy(update=update)

    def input_digest(self, entry: ServiceState, with_other_services: bool = False) -> str:
        surroundings = self.surroundings(lacks_nothing=not with_other_services)
        return digest(surroundings, self.digests[entry.key], self.reoptimize_request(entry))

    @cached_property
    def _everything(self) -> str:
        """On demand, as it alone reads every bystander."""
        inputs = self.inputs
        services = [(b.entry, b.digests, b.avoided) for b in inputs.bystanders if b.digests]
        services += [(e, self.digests[e.key], self.avoided(e)) for e in self._planned_at_first]
        services.sort(key=lambda service: service[0].identity)
        return digest(
            self.network.digest,
            [(entry.key, digests) for entry, digests, _ in services if entry.sources],
            [overlay.key for overlay in inputs.leaving],
            *((entry.key, sorted(sites)) for entry, _, sites in services if sites),
        )

    def _has_lost_a_service(self) -> bool:
        inputs = self.inputs
        if any(not overlay.metadata.get("deletionTimestamp") for overlay in inputs.orphans):
            return True
        stored = sum(1 for entry in inputs.entries if entry.stored) + len(inputs.leaving)
        stored += inputs.bystanders.overlay_count
        return self.options.live and stored < (self.substrate.status.get("overlays") or 0)
