"""The nodes that may receive on an arc, and a path to each, searched once."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

from spring_solver.greedy.draft import Draft
from spring_solver.model import Arc, ArcKey, CapacityKey, Path
from spring_solver.protection.sizing import Sizer
from spring_solver.state.network import Residual

_NEAR = 100  # So many nodes around a sender are ranked by their price.


class Routes:
    def __init__(self, pricing: Draft, sizer: Sizer) -> None:
        self._pricing, self._service, self._network = pricing, pricing.service, pricing.network
        self._paths: dict[tuple[ArcKey, str], Mapping[str, Path]] = {}
        self._may_run: dict[tuple[str, str], bool] = {}
        self._sizer, self.toll, self.promising = sizer, cache(self._toll), cache(self._promising)

    def _toll(self, arc: ArcKey, path: Path) -> tuple[float, list[tuple[CapacityKey, float]]]:
        """The price of a Mbit/s on the path, and what it books on each link."""
        router = self._network.router(self._service, self._service.template.arc[arc])
        return router.carriage(path, self._pricing.weights), router.bookings(path)

    def around(self, arc: Arc, origin: str) -> Mapping[str, Path]:
        """A path to each node, the nearest first. Standbys book no bandwidth, so it may be full."""
        if (arc.key, origin) not in self._paths:
            found = self._network.paths_for(self._service, arc, origin)
            self._paths[arc.key, origin] = self._cheapest(arc, found)
        return self._paths[arc.key, origin]

    def _promising(self, key: ArcKey, origin: str, is_active: bool) -> Sequence[str]:
        """Nodes for an active hop or a standby: the cheapest first, unless latency counts."""
        template, rates = self._service.template, self._service.sources.values()
        paths, head = self.around(template.arc[key], origin), template.component[key[1]]
        # A typical instance serves the largest source, but standbys split that into small parts.
        tops = [version.levels[0].up_to_mbps for version in head.versions]
        mbps = max(rates, default=0.0) * template.gains[template.source.name].get(head.name, 0.0)
        mbps = min(mbps, (max if is_active else min)(tops, default=mbps))

        def price(node: str) -> float:
            options = self._sizer.options((head.name, node), {key[2]: mbps * is_active}, mbps)
            best = self._sizer.first_fitting(options, node)
            carriage = mbps * self.toll(key, paths[node])[0] if is_active else 0.0
            return carriage + (best.price if best else math.inf if tops else 0.0)

        nodes = list(islice(paths, _NEAR))
        return nodes if self._service.name in self._network.timed else sorted(nodes, key=price)

    def with_room(
        self, arc: Arc, origin: str, nodes: Iterable[str], mbps: float, taken: Residual
    ) -> Iterator[Path]:
        """Yields a path with `mbps` free to each of `nodes` that has one, given what is `taken`."""
        usual, residual, roomy = self.around(arc, origin), self._pricing.residual, None
        for node in nodes:
            _, bookings = self.toll(arc.key, usual[node])
            if all(residual[link] - taken.get(link, 0.0) >= mbps * n for link, n in bookings):
                yield usual[node]
                continue
            if roomy is None:
                left = residual | {link: residual[link] - amount for link, amount in taken.items()}
                found = self._network.paths_for(self._service, arc, origin, left, mbps)
                roomy = self._cheapest(arc, found)
            if node in roomy:
                yield roomy[node]

    def _cheapest(self, arc: Arc, paths: Iterable[Path]) -> dict[str, Path]:
        network, carriage, best = self._network, self._pricing.carriage, dict[str, Path]()
        head = self._service.template.component[arc.head]
        for path in paths:
            key = arc.head, path[-1]
            if key not in self._may_run:
                self._may_run[key] = network.may_run(self._service, head, path[-1])
            if self._may_run[key] and (
                path[-1] not in best or carriage(arc, path) < carriage(arc, best[path[-1]])
            ):
                best[path[-1]] = path
        return best
