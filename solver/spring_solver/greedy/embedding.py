"""Embeds one service by pushing its traffic from the sources down the template.

Each share of traffic is carried to the end of the template before the next is placed. If something
downstream does not fit, the step is undone and tried with the part that did, or on another node.
A draft is therefore valid after every step, however little of the traffic fits.

An existing overlay is grown or shrunk by taking it as a guide: traffic fills its edges first. A
source that needs very many instances is served in portions, so that the clock can stop it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

from spring_solver.greedy.draft import Draft
from spring_solver.greedy.offers import NOISE, Offer, best_offer, offers_at
from spring_solver.model import Arc, Role, Version
from spring_solver.model.overlay import Edge, InstanceKey, Outlet, Overlay, Path
from spring_solver.scoring.objective import SAME
from spring_solver.state.network import bottleneck
from spring_solver.state.sizes import Size
from spring_solver.stop import NEVER, Stop

_SETBACKS_PER_SOURCE = 300  # bounds the backtracking in a full network
_BULK, _BULK_PER_SOURCE = 100, 10  # instances; beyond them, speed matters more than choice
_TRIES_PER_STEP = 5
_ROUNDS_PER_SOURCE = 4
_PORTION = 24  # new instances for each component, in one undoable step


class _PortionTooLargeError(Exception):
    pass


class _OutOfTimeError(Exception):
    pass


class Embedding:
    def __init__(self, draft: Draft, guide: Overlay | None, largest_first: bool = False) -> None:
        self.draft, self.service = draft, draft.service
        self.on_dead_end: Callable[[Arc, str], None] = lambda arc, origin: None
        self._largest_first = largest_first
        self._guide_versions = guide.versions if guide else {}
        self._guide: defaultdict[Outlet, list[Edge]] = defaultdict(list)
        # The smallest edges come last, so they are the ones to go when traffic falls.
        for edge in sorted(guide.edges if guide else (), key=lambda edge: -edge.rate_mbps):
            self._guide[edge.outlet].append(edge)
        self._bulk_from = _BULK + _BULK_PER_SOURCE * len(self.service.sources)
        self._explore = True
        self._setbacks = 0
        self._hopeless: set[InstanceKey] = set()
        self._most_slots, self._stop = math.inf, NEVER

    def serve(self, rates: Mapping[str, float], explore: bool = True, stop: Stop = NEVER) -> None:
        """Raise each source towards its rate; without `explore`, only along the guide.

        After the `stop` it stops as soon as it has gained anything.
        """
        self._explore = explore
        source = self.service.template.source.name
        try:
            for node, rate in sorted(rates.items(), key=lambda item: (-item[1], item[0])):
                if node in self.draft.network.graph:
                    self._serve_source((source, node), rate, stop)
        except _OutOfTimeError:
            pass
        finally:
            self._most_slots, self._stop = math.inf, NEVER

    def _serve_source(self, key: InstanceKey, rate: float, stop: Stop) -> None:
        draft, portion, rounds = self.draft, math.inf, 0
        allowance = _PORTION * len(self.service.template.components)
        self._setbacks, self._hopeless = 0, set()
        while rounds < _ROUNDS_PER_SOURCE and (missing := rate - draft.load(key)) > SAME * rate:
            mark, wanted = draft.mark(), min(missing, portion)
            self._most_slots = len(draft.slots) + allowance
            try:
                served = self._inject(key, wanted)
            except _PortionTooLargeError:
                draft.undo(mark)
                # Base rates need their instances however small the portion, so both limits move.
                smallest = min(c.most_mbps for c in self.service.template.components)
                portion, allowance = min(wanted / 4, _PORTION * smallest), allowance + _PORTION
                continue
            except _OutOfTimeError:
                draft.undo(mark)
                raise
            if not served:
                return
            rounds, self._stop = rounds + (served < wanted), stop

    def keep_idle(self) -> None:
        """Keep unused previous instances where that costs less than removing them."""
        draft = self.draft
        self._setbacks = 0
        for component in reversed(self.service.template.upstream_first):
            for key, running in self.service.previous_versions.items():
                if key[0] != component.name or key in draft.slots:
                    continue
                if key[1] not in draft.network.graph:
                    continue
                for version in self._versions_named(key, running):
                    fits = draft.network.fits(self.service, key, version).options
                    if fits and not fits[0].floor_mbps:
                        self._keep_idle(key, fits[0].size_for(0.0))

    def _keep_idle(self, key: InstanceKey, size: Size) -> None:
        draft = self.draft
        mark, removal = draft.mark(), draft.weights.churn - draft.vacancy_price(key)
        draft.receive(key, "", 0.0, size)
        fits = all(
            draft.residual["node", key[1], name] >= -NOISE * amount
            for name, amount in size.resources({}).items()
            if amount
        )
        sent = fits and self._emit(key, "", 0.0, is_new=True) == 1
        if not (sent and removal > 0 and draft.price - mark.price < removal):
            draft.undo(mark)

    def _inject(self, key: InstanceKey, mbps: float) -> float:
        """Returns the Mbit/s that found room."""
        draft = self.draft
        for _ in range(_TRIES_PER_STEP):
            mark, is_new = draft.mark(), key not in draft.slots
            if not self._start_feeders():
                draft.undo(mark)
                break
            draft.receive(key, key[0], mbps, None)
            share = self._emit(key, key[0], mbps, is_new)
            if share == 1:
                return mbps
            draft.undo(mark)
            mbps *= share
            if mbps <= SAME * self.service.sources[key[1]]:
                break
        return 0.0

    def _start_feeders(self) -> bool:
        for feeder in self.service.template.feeders:
            for node in feeder.nodes:
                key = feeder.name, node
                if node in self.draft.network.graph and key not in self.draft.slots:
                    self.draft.receive(key, "", 0.0, None)
                    if self._emit(key, "", 0.0, is_new=True) < 1:
                        return False
        return True

    def _emit(self, key: InstanceKey, input: str, mbps: float, is_new: bool) -> float:
        """Pass on what `mbps` more on an input gives. Returns the share of it that found room."""

        def send_on(arc: Arc) -> float:
            base, extra = arc.rate.base * is_new, arc.rate.slope(input) * mbps
            left = self._send(arc, key[1], base + extra)
            return 1.0 if not left else max(0.0, 1 - left / extra) if extra else 0.0

        draft, template = self.draft, self.service.template
        arcs = template.arcs_from[key[0]]
        if template.component[key[0]].role != Role.INGRESS:
            return next((share for share in map(send_on, arcs) if share < 1), 1.0)
        if key not in draft.branches:
            mark, outcomes = draft.mark(), []
            for arc in arcs:
                outcomes.append((-send_on(arc), draft.price))
                draft.undo(mark)
            draft.choose_branch(key, arcs[outcomes.index(min(outcomes))])
        return send_on(draft.branches[key])

    def _send(self, arc: Arc, origin: str, mbps: float) -> float:
        """Returns what is left unsent."""
        draft, left = self.draft, mbps
        for edge in self._guide.get((arc.key, origin), ()):
            sent = draft.flows.get((arc.key, origin), {}).get(edge.path, 0.0)
            quota = edge.rate_mbps - sent
            if left <= SAME * mbps or quota <= SAME * edge.rate_mbps:
                continue
            if draft.network.carries(edge.path, arc.max_delay_ms):
                left -= self._follow(arc, edge.path, min(left, quota))
        full: set[InstanceKey] = set()
        while left > SAME * mbps and self._explore:
            if len(draft.slots) > self._most_slots:
                raise _PortionTooLargeError
            if self._stop.is_due:
                raise _OutOfTimeError
            avoid = full | self._hopeless
            in_bulk = len(draft.slots) > self._bulk_from
            # Asking for more than one instance takes would only rule out links that could feed it.
            ceiling = self.service.template.component[arc.head].most_mbps
            wanted = min(left, ceiling) if in_bulk else left
            offer = best_offer(draft, arc, origin, wanted, avoid, self._largest_first, in_bulk)
            if offer is None:
                self.on_dead_end(arc, origin)
                break
            delivered = self._deliver(arc, offer)
            left -= delivered
            if delivered < offer.mbps:
                (full if delivered else self._hopeless).add((arc.head, offer.path[-1]))
                if self._setbacks > _SETBACKS_PER_SOURCE:
                    break
        return left if left > SAME * mbps else 0.0

    def _follow(self, arc: Arc, path: Path, mbps: float) -> float:
        key = arc.head, path[-1]
        component = self.service.template.component[arc.head]
        if not self.draft.network.may_run(self.service, component, path[-1]):
            return 0.0
        slot = self.draft.slots.get(key)
        version = slot.size.version.name if slot and slot.size else self._guide_versions.get(key)
        width = bottleneck(path, self.draft.residual)
        limit = mbps if width >= mbps * (1 - SAME) else width
        offer = self._fullest(arc, path, limit, self._versions_named(key, version))
        return self._deliver(arc, offer) if offer and offer.mbps > SAME * mbps else 0.0

    def _deliver(self, arc: Arc, first: Offer) -> float:
        """Take the offer, or as much of it as fits downstream. Returns the Mbit/s delivered."""
        draft, key = self.draft, (arc.head, first.path[-1])
        offer: Offer | None = first
        for _ in range(_TRIES_PER_STEP):
            if offer is None:
                break
            mark, is_new = draft.mark(), key not in draft.slots
            draft.route(arc, offer.path, offer.mbps)
            draft.receive(key, arc.input, offer.mbps, offer.size)
            share = self._emit(key, arc.input, offer.mbps, is_new)
            if share == 1:
                return offer.mbps
            if not share and self._crowds_its_node(key):
                share = 0.5
            draft.undo(mark)
            self._setbacks += 1
            if share < 1e-4 or self._setbacks > 2 * _SETBACKS_PER_SOURCE:
                break
            versions = [offer.size.version] if offer.size else []
            offer = self._fullest(arc, offer.path, offer.mbps * share, versions)
        return 0.0

    def _crowds_its_node(self, key: InstanceKey) -> bool:
        """Whether this instance may have taken what the next component needed beside it."""
        resources = self.draft.slots[key].resources
        return any(self.draft.residual["node", key[1], r] < used for r, used in resources.items())

    def _fullest(self, arc: Arc, path: Path, mbps: float, versions: list[Version]) -> Offer | None:
        offers = offers_at(self.draft, arc, path, mbps, versions) if mbps > 0 else ()
        usable = (offer for offer in offers if offer.mbps)
        return min(usable, key=lambda offer: (-offer.mbps, offer.price_per_mbps), default=None)

    def _versions_named(self, key: InstanceKey, name: str | None) -> list[Version]:
        component = self.service.template.component[key[0]]
        allowed = self.draft.network.versions_at(self.service, component, key[1])
        return [version for version in allowed if version.name == name]
