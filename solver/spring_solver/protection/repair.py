"""Adds hops to a routing until every sender has some, and all exposure that can be mended is.

A source that a failure cuts off gets standbys. An instance that a failure overloads gets siblings.
"""

import math
import random
from collections.abc import Callable, Iterator
from itertools import chain, takewhile
from statistics import fmean

from spring_solver.model import InstanceKey, Outlet
from spring_solver.protection.assessment import Assessment, Assessor, Failure
from spring_solver.protection.chains import Chains, Choice
from spring_solver.protection.routing import Hops, Routing, receiver, receivers, sender
from spring_solver.stop import Stop

# Each hop first tries a few of the promising nodes, and then all.
_CHOICES: list[Choice] = [lambda nodes: nodes[:6], lambda nodes: nodes]
_TRIES = 4  # Each new try at a step bans one instance of the chain that did not fit.
_LEAST_RELIEF = 0.02  # A step must take at least this share off an overload.
_DEARER = 1.1  # Ending a split may raise the price by this factor, as protection then costs less.


class Repair:
    def __init__(
        self, assessor: Assessor, rng: random.Random, gives_up: Callable[[], bool]
    ) -> None:
        self.assessor, self.rng, self._gives_up = assessor, rng, gives_up
        self.choices = list(_CHOICES)
        self.ceiling = math.inf  # No hops are sought that would raise the price above this.
        self._arcs = assessor.service.template.arc

    def routed(self, routing: Routing) -> Assessment | None:
        """Adds hops for each sender that lacks them. Returns None if the traffic does not fit."""
        current = self.assessor.assess(routing)
        while current and current.layout.unrouted:
            current = next(self._extended(current, current.layout.unrouted[0], None), None)
        return current

    def steps(self, current: Assessment) -> Iterator[Assessment]:
        """Yields routings, each of which is less exposed than the one before."""
        hopeless: set[Failure] = set()
        while errors := current.cut_off.keys() - hopeless or current.overloads.keys() - hopeless:
            if self._gives_up():
                return
            key, failed = error = self.rng.choice(sorted(errors))
            mend = self._extended if error in current.cut_off else self._relieved
            tried = mend(current, key, failed)
            if safer := next((each for each in tried if each.is_safer_than(current)), None):
                yield (current := safer)
            elif self.ceiling < math.inf:
                return
            else:
                hopeless.add(error)

    def pruned(self, current: Assessment, stop: Stop) -> Assessment:
        """Drops the standbys that later ones have made needless."""
        for outlet in [outlet for outlet, hops in current.routing.items() if hops.standby]:
            if (hops := current.routing.get(outlet)) and not stop.is_due:
                trial = self.routed(current.routing | {outlet: Hops(hops.active)})
                current = trial if trial and not current.beats(trial) else current
        return current

    def narrowed(self, current: Assessment, stop: Stop) -> Assessment:
        """Ends splits where that costs little, as their small hops would need large reserves."""
        for outlet in takewhile(lambda _: not stop.is_due, current.routing):
            tried = filter(None, map(self.routed, self._unsplit(current, outlet)))
            found = min(tried, key=lambda each: each.price, default=current)
            current = found if found.price < current.price * _DEARER else current
        return current

    def _unsplit(self, current: Assessment, outlet: Outlet) -> Iterator[Routing]:
        """Yields routings with one of a split's two heaviest hops, and then one with no hop."""
        if (hops := current.routing.get(outlet)) and len(hops.active) > 1:
            for path in sorted(hops.active, key=lambda path: -hops.active[path])[:2]:
                yield current.routing | {outlet: Hops.even([path], hops.standby)}
            yield {each: own for each, own in current.routing.items() if each != outlet}

    def _extended(
        self, current: Assessment, key: InstanceKey, failed: str | None
    ) -> Iterator[Assessment]:
        banned, choices, budget = set[InstanceKey](), self.choices, self.ceiling - current.price
        for _ in range(_TRIES):
            chains = Chains(self.assessor, current, failed, choices[0], banned, budget)
            if not (extension := chains.for_sender(key)) or extension.price > budget:
                if not (choices := choices[1:]):
                    return
                continue
            found = self.assessor.assess(current.routing | extension.hops)
            if found and len(found.layout.unrouted) < max(1, len(current.layout.unrouted)):
                yield found
            # The chain's parts fit one by one, so they must be in each other's way.
            added = receivers(extension.hops)
            if not (new := sorted(added - current.layout.arcs.keys()) or sorted(added)):
                return
            banned.add(self.rng.choice(new))

    def _relieved(self, current: Assessment, key: InstanceKey, failed: str) -> Iterator[Assessment]:
        """Yields routings in which a sender upstream of an overloaded instance has other hops."""
        # Ever smaller gains could add a hop to every node. But many sources each gain little.
        template, rates = self.assessor.service.template, self.assessor.sources.values()
        gain = template.gains[template.source.name].get(key[0], 0.0)
        least = _LEAST_RELIEF * min(current.overloads[key, failed], gain * fmean(rates or [0.0]))
        for outlet in self._feeding(current, key, failed):
            ways = chain(self._widened(current, outlet, failed), self._unsplit(current, outlet))
            for found in filter(None, map(self.routed, ways)):
                if found.exposed_mbps + least < current.exposed_mbps:
                    yield found
            if self._gives_up():
                return

    def _widened(self, current: Assessment, outlet: Outlet, failed: str) -> Iterator[Routing]:
        scenarios, arc, hops = current.scenarios, self._arcs[outlet[0]], current.routing[outlet]
        in_use = scenarios.shares(outlet, failed)
        if len(set(hops.active.values())) > 1:
            yield current.routing | {outlet: Hops.even(hops.active, hops.standby)}
        shift = scenarios.intakes[sender(outlet)].shifts.get(failed, {})
        mbps = (scenarios.dues[outlet] + arc.rate(shift, 0)) / (len(in_use) + 1)
        for choice in self.choices:
            chains = Chains(self.assessor, current, failed, choice)
            if more := chains.one_more_hop(arc, outlet[1], mbps):
                path, behind = more
                # A standby would get nothing while an active hop is reachable.
                if hops.active.keys().isdisjoint(in_use):
                    wider = Hops(hops.active, (*hops.standby, path))
                else:
                    wider = Hops.even([*hops.active, path], hops.standby)
                yield current.routing | behind.hops | {outlet: wider}
                return

    def _feeding(self, current: Assessment, key: InstanceKey, failed: str) -> Iterator[Outlet]:
        scenarios, fed = current.scenarios, {key}
        for outlet in reversed(current.routing):
            is_reachable = failed not in scenarios.critical[sender(outlet)]
            paths = scenarios.shares(outlet, failed) if is_reachable else ()
            if any(receiver(outlet, path) in fed for path in paths):
                fed.add(sender(outlet))
                yield outlet
