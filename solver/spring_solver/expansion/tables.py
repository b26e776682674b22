"""Where a Mbit/s can go next, and what it costs there.

A *candidate* is a possible instance. Traffic arrives at one of its *inlets*, and is processed in
one of its *options*. It leaves through the *outlets*, one for each arc, by *hops* to later inlets.
Candidates come service by service, and upstream first.

A `price` is what the first tier is charged. A `blend` adds a trace of the later tiers.
"""

from typing import NamedTuple

from spring_solver.arrays import Floats, Indices
from spring_solver.compiled import Span, Table, inlined

UNLIMITED, LACKING = 0, 1  # The first two capacities stand for time, and for what a node lacks.
NO_LIMIT = 0  # the limit of the candidates that have none


class Candidate:
    service: int
    node: int
    depth: int  # Its hops lead only to deeper candidates.
    limit: int  # which of the limits on instances it counts against
    top: float  # the most load that it can get
    opening: float  # the price of churn for starting it
    absence: float  # the blend for not running it
    is_ingress: bool
    inlets: Span
    outlets: Span
    options: Span  # This is empty for a component without versions.
    holdings: Span


class Inlet:
    candidate: int
    slopes: int  # Here begin the Mbit/s that each outlet sends for one that arrives.
    entries: Span  # the hops that lead here


class Outlet:
    candidate: int
    base: float
    most: float  # the most that it can send
    reply: float  # So many Mbit/s come back for each that is sent.
    hops: Span


class Hop:
    """A hop without a path leads to or from a junction, and counts only for the bound."""

    outlet: int
    inlet: int
    path: int  # the cheapest one


class Path:
    """A path is a shorter one with one more link."""

    rest: int
    link: int  # a capacity
    back: int  # the capacity that a reply takes, if there is one
    node: int  # the node that the link adds
    alternative: int  # the next dearer path between the same nodes
    price: float
    blend: float


class Option:
    fit: int
    is_real: bool  # False if the node's machines rule it out, and it counts only for the bound.
    is_present: bool  # True if the instance has this version now.
    top: float
    churn: float  # a blend


class Fit:
    """Some replicas of a version at one level. All candidates of a component share these."""

    floor: float  # the least and the most load of one replica
    top: float
    fewest: int
    most: int
    demands: int  # Here begins a row for each inlet and holding.


class Demand:
    per_replica: float
    per_mbps: float


class Holding:
    """A resource that a candidate may take. The first is its processing time."""

    capacity: int
    price: float
    blend: float


class Source:
    candidate: int
    mbps: float
    floor: float  # So much must stay served.
    served: float  # So much is served now.
    priority: int  # counted from the lowest, which is 0
    weight: float  # Higher priorities weigh more.


class Edge:
    """Traffic that flows now. Its hop has only its own path, and counts for no bound."""

    hop: int
    mbps: float


class Tables(NamedTuple):
    candidates: Table[Candidate]
    inlets: Table[Inlet]
    outlets: Table[Outlet]
    hops: Table[Hop]
    paths: Table[Path]
    options: Table[Option]
    fits: Table[Fit]
    demands: Table[Demand]
    holdings: Table[Holding]
    sources: Table[Source]
    edges: Table[Edge]
    slopes: Floats
    entries: Indices
    capacities: Floats  # what the other services leave of each
    limits: Floats  # the `max_instances` of components, after an entry for NO_LIMIT


@inlined
def receiver_of(net: Tables, hop: int) -> int:
    return net.inlets[net.hops[hop].inlet].candidate


@inlined
def demands_of(net: Tables, candidate: int, option: int, inlet: int) -> int:
    """Add the index of one of the candidate's holdings to this, to get its row of `demands`."""
    holdings, place = (
        net.candidates[candidate].holdings,
        inlet - net.candidates[candidate].inlets.start,
    )
    first = net.fits[net.options[option].fit].demands
    return first + place * (holdings.stop - holdings.start) - holdings.start


@inlined
def replicas_per_mbps(net: Tables, option: int) -> float:
    """At the most favourable load."""
    fit = net.fits[net.options[option].fit]
    return max(fit.fewest / net.options[option].top, 1 / fit.top)
