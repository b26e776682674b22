"""Rounds demands up into requests that rarely change, as a changed request restarts the pod."""

import math
from collections.abc import Mapping

from spring_operator.resources.pods import is_extended, is_in_bytes

_DECIMAL_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_BINARY_STEPS = (1, 1.25, 1.5, 1.75, 2)
_MIB = 2**20


def allocate(
    resource: str, capacity: float, needs: Mapping[str, float], current: Mapping[str, float]
) -> dict[str, float]:
    """Requests for the instances on one node, by name, that together fit its capacity."""
    if is_extended(resource) or resource.startswith("hugepages-"):
        return dict(needs)  # these come in units that cannot be rounded
    # Keep what runs while it is enough, and at most twice that.
    kept = {
        name: request
        for name, request in current.items()
        if name in needs
        and _floor(resource, needs[name]) <= request <= 2 * step_up(resource, needs[name])
    }
    while kept and sum(kept.get(name, need) for name, need in needs.items()) > capacity:
        del kept[max(kept, key=lambda name: (kept[name] - needs[name], name))]
    open_needs = {name: need for name, need in needs.items() if name not in kept}
    spare = max(0.0, capacity - sum(kept.values()) - sum(open_needs.values()))
    extra = {name: step_up(resource, need) - need for name, need in open_needs.items()}
    share = min(1.0, spare / sum(extra.values())) if any(extra.values()) else 0.0
    return kept | {
        name: _floor(resource, need + share * extra[name]) for name, need in open_needs.items()
    }


def step_up(resource: str, need: float) -> float:
    base, steps, least = (
        (2, _BINARY_STEPS, 16 * _MIB) if is_in_bytes(resource) else (10, _DECIMAL_STEPS, 0.1)
    )
    if need <= least:
        return least
    scale: float = base ** math.floor(math.log(need, base))
    return next(step * scale for step in steps if step * scale >= need * (1 - 1e-9))


def quantity(resource: str, amount: float) -> str:
    if is_in_bytes(resource):
        return f"{int(amount) // _MIB}Mi" if amount % _MIB == 0 else str(math.ceil(amount))
    return f"{amount:.0f}" if amount % 1 == 0 else f"{round(amount * 1000)}m"


def _floor(resource: str, amount: float) -> float:
    """To whole bytes or millicores. Rounding up could overfill a node planned to the brim."""
    grain = 1 if is_in_bytes(resource) else 1000
    return math.floor(amount * grain + 1e-3) / grain
