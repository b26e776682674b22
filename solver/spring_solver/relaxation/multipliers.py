"""The Lagrange multipliers, and how each kind follows the traffic."""

from spring_solver.compiled import Table, compiled
from spring_solver.expansion.tables import Tables

_FULL_PUSH = 1 / 3  # A limit that is exceeded by this share moves its price by a whole step.
_FASTER, _SLOWER = 1.25, 0.6
_PACE = 0.5
_TRICKLE = 0.01  # This is added to every fill, so that an unused candidate's shares stay even.


class Multiplier:
    value: float
    used: float  # what the present traffic takes of its limit
    first_step: float
    step: float
    push: float  # the direction of the last step


class Instance:
    """A candidate in the relaxation."""

    fixed: float  # the least that it costs to run, without the rent
    least: float  # the part of that which is for resources and time
    share: float  # the part of the fixed cost that its load pays when it is full
    fill: float  # the share of an instance that its load needs
    usage: float  # the share of it that was open, on average over the last steps


class Share:
    """The part of its receiver's fixed cost that a small hop pays when it carries all it can."""

    value: float
    per_mbps: float  # the inverse of all that it can carry, or 0 for a hop that pays nothing
    mbps: float
    receiver: int


@compiled
def follow(price: Multiplier, limit: float) -> None:
    """A price rises while its limit is exceeded, in steps that grow until they change direction."""
    excess, price.used = price.used / max(limit, 1e-9) - 1, 0.0
    push = min(max(excess / _FULL_PUSH, -1.0), 1.0) if excess > 0 or price.value > 0 else 0.0
    turn, price.push = push * price.push, push
    step = price.step * (_FASTER if turn > 0 else _SLOWER if turn < 0 else 1.0)
    price.step = min(max(step, price.first_step * 1e-3), price.first_step + price.value / 2)
    price.value = max(0.0, price.value + price.step * push)


@compiled
def share_out(
    net: Tables, shares: Table[Share], index: int, instance: Instance, width: float
) -> float:
    """Shifts a candidate's fixed cost to its fullest hop or its load, slowly where traffic is
    sensitive. Returns the part of that cost which the traffic paid.

    The shares add up to 1, so no instance is charged more than it costs.
    """
    inlets = net.candidates[index].inlets
    entries = range(
        net.inlets[inlets.start].entries.start, net.inlets[inlets.stop - 1].entries.stop
    )
    paid = instance.share * instance.fill
    for place in entries:
        share = shares[net.entries[place]]
        paid += share.value * share.mbps * share.per_mbps
    mean = paid + _TRICKLE
    instance.share *= 1 + _PACE * min((instance.fill + _TRICKLE) / mean - 1, 2.0)
    total = instance.share = instance.share + 1e-4
    for place in entries:
        share = shares[net.entries[place]]
        if share.per_mbps > 0:
            pace = _PACE / (1 + _PACE * share.value * instance.fixed * share.per_mbps / width)
            excess = (share.mbps * share.per_mbps + _TRICKLE) / mean - 1
            share.value, share.mbps = share.value * (1 + pace * min(excess, 2.0)) + 1e-4, 0.0
            total += share.value
    instance.share /= total
    for place in entries:
        shares[net.entries[place]].value /= total
    return paid
