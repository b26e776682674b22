"""Input that is valid, but likely a slip: resource names are free, so no schema catches these."""

from collections.abc import Iterator

from spring_operator.planning.snapshot import Snapshot
from spring_operator.resources.kinds import Key


def lint_warnings(snapshot: Snapshot) -> Iterator[tuple[Key, str]]:
    for name, substrate in snapshot.substrates.items():
        nodes = substrate.parsed.spec.nodes if substrate.parsed else []
        offered = {resource for node in nodes for resource in node.capacity}
        for resource in sorted({resource for node in nodes for resource in node.cost} - offered):
            yield substrate.key, f"{resource!r} has a price, but no node has any"
        for template in snapshot.templates.values():
            if nodes and template.parsed and template.reference("substrate") == name:
                versions = (v for c in template.parsed.spec.components for v in c.versions)
                needed = {
                    r for version in versions for level in version.levels for r in level.demand
                }
                for resource in sorted(needed - offered):
                    yield template.key, f"{resource!r} is demanded, but no node has any"
