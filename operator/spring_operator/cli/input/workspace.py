"""The objects that a command works on, from files or a cluster, and the one way to plan them."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, cached_property

from spring_operator.cli.input.options import How, Where
from spring_operator.cli.output.printing import progress, warn
from spring_operator.errors import InputError
from spring_operator.files.manifests import Loaded, load
from spring_operator.files.text import TextReader
from spring_operator.lint.warnings import lint_warnings
from spring_operator.machines.inventory import MachineInventory
from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.overlays import Outcome
from spring_operator.planning.planner import Plan, errors_in, plan
from spring_operator.resources.kinds import OVERLAY, Key, key_of
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.reader import Snapshot, SnapshotReader
from spring_operator.workloads import DEFAULT_STOP_DELAY
from spring_operator.workloads.design.designer import design_all
from spring_operator.workloads.observed.running import ClusterState
from spring_operator.workloads.policy import Policy
from spring_solver import Mode
from spring_solver.internals import unknown_name


@dataclass(frozen=True)
class Workspace:
    manifests: Mapping[Key, Manifest]
    namespace: str  # of objects that name none
    shows_all: bool = True  # or that namespace alone
    reader: SnapshotReader = field(default_factory=SnapshotReader)
    read_inventory: Callable[[bool], MachineInventory | None] = lambda with_others: None

    @cached_property
    def snapshot(self) -> Snapshot:
        return self.reader.read(self.manifests.values())

    def applying(self, manifests: Iterable[Manifest]) -> "Workspace":
        return replace(self, manifests={**self.manifests, **{key_of(m): m for m in manifests}})

    def without(self, keys: Container[Key]) -> "Workspace":
        return replace(self, manifests={k: m for k, m in self.manifests.items() if k not in keys})

    def with_overlays(self, overlays: Iterable[Manifest]) -> "Workspace":
        """With these Overlays instead of its own."""
        inputs = {key: m for key, m in self.manifests.items() if key.kind != OVERLAY}
        return replace(self, manifests=inputs).applying(overlays)

    def plan(self, how: How, activity: str = "Planning") -> list[Plan]:
        options, plans = planning_options(how), []
        for name in self.snapshot.substrate_names():
            with progress(f"{activity} {name}"):
                observed = Observed.of(self.snapshot, name)
                now, inventory = datetime.now(UTC), self.inventory_for(name)
                plans.append(plan(self.snapshot, name, options, now, observed, inventory=inventory))
        return plans

    def inventory_for(self, substrate: str) -> MachineInventory | None:
        found = self.snapshot.substrates.get(substrate)
        if not found or not found.valid or not (source := found.valid.spec.nodes_from):
            return None
        by_default = found.status["discovered"].get("scheduling")
        with_others = bool(by_default if source.scheduling is None else source.scheduling)
        return self.read_inventory(with_others) if with_others or source.group_by else None

    def workloads(self, plans: Sequence[Plan], policy: Policy, proxy_image: str) -> list[Manifest]:
        """What the operator would have made of these plans once every rollout is done."""
        snapshot = self.with_overlays(m for each in plans for m in each.overlays).snapshot
        designs = [
            d
            for each in plans
            for d in design_all(snapshot, each.inputs.name, policy, proxy_image, ClusterState())
        ]
        designs = [design for design in designs if self.shows(design.overlay.key)]
        if refusals := [f"{d.overlay.key}: {refusal}" for d in designs for refusal in d.refusals]:
            raise InputError(*refusals)
        return [manifest for design in designs for manifest in design.manifests(DEFAULT_STOP_DELAY)]

    def find(self, plans: Sequence[Plan], name: str) -> tuple[Plan, Outcome]:
        """The Overlay called NAME or NAMESPACE/NAME."""
        every = {o.entry.key: (each, o) for each in plans for o in each.outcomes if o.manifest}
        named = [key for key in every if f"{key.namespace}/{key.name}" == name]
        named = named or [key for key in every if key.name == name and self.shows(key)]
        named = [key for key in named if key.namespace == self.namespace] or named
        if len(named) > 1:
            raise InputError(f"several namespaces have an Overlay {name!r}; choose one with -n")
        if not named:
            raise InputError(
                unknown_name("Overlay", name, [k.name for k in every if self.shows(k)])
            )
        return every[named[0]]

    def print_warnings(self) -> None:
        for key, warning in lint_warnings(self.snapshot):
            if self.shows(key):
                warn(f"{key}: {warning}")

    def shows(self, key: Key) -> bool:
        return self.shows_all or key.namespace in ("", self.namespace)

    def shown(self, plans: Iterable[Plan]) -> list[Outcome]:
        return [o for each in plans for o in each.outcomes if self.shows(o.entry.key)]


def planning_options(how: How) -> Options:
    return Options(
        Mode(how.solver) if how.solver else None,
        how.time_limit,
        how.iterations,
        how.seed,
        how.reoptimize,
        gap_tolerance_percent=how.gap_tolerance_percent,
    )


def read_workspace(where: Where) -> Workspace:
    """Files must be free of errors. A cluster's bad objects are held, as in the operator."""
    if not where.files:
        return read_cluster(where)
    return with_files(
        read_cluster(where) if where.names_a_cluster else empty_workspace(where), where
    )


def empty_workspace(where: Where) -> Workspace:
    return Workspace({}, where.namespace or "default")


def read_cluster(where: Where) -> Workspace:
    from spring_operator.cluster.access.connection import (
        Connection,  # slow, and files do not need it
    )
    from spring_operator.cluster.reading import read_objects

    connection = Connection(where.kubeconfig, where.context)
    found = read_objects(connection, where.namespace, warn)
    manifests = {key_of(manifest): manifest for manifest in found.manifests}

    @cache
    def inventory(with_others: bool) -> MachineInventory | None:
        from spring_operator.cli.input.machines import read_inventory  # slower still

        return read_inventory(connection, with_others)

    return Workspace(manifests, found.namespace, where.all_namespaces, read_inventory=inventory)


def load_files(where: Where, namespace: str) -> Loaded:
    return load(where.files, TextReader(warn, where.encoding), namespace, where.recursive)


def with_files(workspace: Workspace, where: Where) -> Workspace:
    return with_loaded(workspace, load_files(where, workspace.namespace))


def with_loaded(workspace: Workspace, loaded: Loaded) -> Workspace:
    """The inventory as it would be with the files applied. Raises all their errors at once."""
    workspace = workspace.applying(
        _over(workspace.manifests.get(key), new) for key, new in loaded.manifests.items()
    )
    if errors := [*loaded.errors, *_errors(workspace, loaded)]:
        raise InputError(*errors)
    return workspace


def _over(stored: Manifest | None, applied: Manifest) -> Manifest:
    """Applying replaces the spec, and leaves status and others' annotations alone."""
    if not stored:
        return applied
    annotations = stored["metadata"].get("annotations", {}) | applied["metadata"].get(
        "annotations", {}
    )
    metadata = stored["metadata"] | applied["metadata"] | {"annotations": annotations}
    return applied | {"metadata": metadata, "status": stored.get("status", {})}


def _errors(workspace: Workspace, loaded: Loaded) -> list[str]:
    errors = (pair for pair in errors_in(workspace.snapshot) if pair[0] in loaded.manifests)
    if loaded.errors:  # what seems missing is likely in the file that could not be read
        errors = (
            pair for pair in errors if pair[1].field not in ("spec.substrate", "spec.template")
        )
    return [loaded.describe(key, error) for key, error in errors]
