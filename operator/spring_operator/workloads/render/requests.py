"""The size of a container. Demands are rounded up into requests that rarely have to change."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from spring_operator.objects import Manifest
from spring_operator.resources.builtin.pod_requests import Amounts, amounts_in, limits_of, peak
from spring_operator.resources.pods import is_extended, is_in_bytes

RESIZABLE = ("cpu", "memory")
_MIB = 2**20
# Each has a base, the multiples of its powers that a need is rounded up to, and the least request.
_DECIMAL_STEPS = 10, (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), 0.1
_BINARY_STEPS = 2, (1, 1.25, 1.5, 1.75, 2), 16 * _MIB


@dataclass(frozen=True)
class Size:
    requests: Amounts
    limits: Amounts

    @classmethod
    def of(cls, container: Manifest) -> "Size":
        requests = container.get("resources", {}).get("requests")
        return cls(amounts_in(requests), limits_of(container))

    @classmethod
    def for_requests(cls, requests: Amounts, container: Manifest) -> "Size":
        """The container's limits are kept, but a limit below its request is raised to it."""
        given = limits_of(container)
        limits = peak([given, {name: requests[name] for name in given if name in requests}])
        limits |= {name: amount for name, amount in requests.items() if _is_indivisible(name)}
        return cls.of({"resources": cls(requests, limits).manifest()})  # This rounds it as stored.

    def manifest(self) -> Manifest:
        requests, limits = (
            {name: quantity(name, amount) for name, amount in sorted(amounts.items())}
            for amounts in (self.requests, self.limits)
        )
        return {"requests": requests} | ({"limits": limits} if limits else {})

    def changes_from(self, other: "Size") -> set[str]:
        pairs = (self.requests, other.requests), (self.limits, other.limits)
        return {name for ours, theirs in pairs for name in ours if ours[name] != theirs.get(name)}

    def is_resize_of(self, other: "Size") -> bool:
        """A kubelet can resize only CPU and memory, and only amounts that are set already."""
        changed = self.changes_from(other)
        return bool(changed) and changed.issubset(RESIZABLE) and other.lists_all_of(self)

    def covers(self, other: "Size") -> bool:
        return all(self.requests.get(name, 0.0) >= n for name, n in other.requests.items())

    def lists_all_of(self, other: "Size") -> bool:
        has_requests = other.requests.keys() <= self.requests.keys()
        return has_requests and other.limits.keys() <= self.limits.keys()


def allocate(
    resource: str,
    capacity: float,
    needs: Mapping[str, float],
    current: Mapping[str, float],
    replicas: Mapping[str, int],
) -> dict[str, float]:
    """Returns each instance's request per replica. Together they fit the node's capacity."""
    if _is_indivisible(resource):
        return dict(needs)
    # A request is kept while it covers the need, and is at most twice the rounded need.
    kept = {
        name: request
        for name, request in current.items()
        if name in needs
        and round_down(resource, needs[name]) <= request <= 2 * step_up(resource, needs[name])
    }
    while kept and summed({**needs, **kept}, replicas) > capacity:
        del kept[max(kept, key=lambda name: (kept[name] - needs[name], name))]
    open_needs = {name: need for name, need in needs.items() if name not in kept}
    spare = max(0.0, capacity - summed(kept, replicas) - summed(open_needs, replicas))
    extra = {name: step_up(resource, need) - need for name, need in open_needs.items()}
    share = min(1.0, spare / summed(extra, replicas)) if any(extra.values()) else 0.0
    return kept | {
        name: round_down(resource, need + share * extra[name]) for name, need in open_needs.items()
    }


def summed(amounts: Mapping[str, float], replicas: Mapping[str, int]) -> float:
    return sum(amount * replicas[name] for name, amount in amounts.items())


def step_up(resource: str, need: float) -> float:
    base, steps, least = _BINARY_STEPS if is_in_bytes(resource) else _DECIMAL_STEPS
    if need <= least:
        return least
    scale: float = base ** math.floor(math.log(need, base))
    return next(step * scale for step in steps if step * scale >= need * (1 - 1e-9))


def quantity(resource: str, amount: float) -> str:
    if is_in_bytes(resource):
        return f"{int(amount) // _MIB}Mi" if amount % _MIB == 0 else str(math.ceil(amount))
    return f"{amount:.0f}" if amount % 1 == 0 else f"{round(amount * 1000)}m"


def round_down(resource: str, amount: float) -> float:
    """Rounds to whole bytes or millicores. Rounding up could overfill a node that is full."""
    grain = 1 if is_in_bytes(resource) else 1000
    return math.floor(amount * grain + 1e-3) / grain


def _is_indivisible(resource: str) -> bool:
    """Such a resource comes in units that cannot be rounded, and its limit is its request."""
    return is_extended(resource) or resource.startswith("hugepages-")
