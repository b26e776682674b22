"""The versions, levels and sizes that a component's candidates can have."""

from collections.abc import Iterator, Sequence

import numpy as np

from spring_solver.arrays import Floats, Indices, Mask
from spring_solver.compiled import NONE, spans
from spring_solver.expansion.expanding import Expansion
from spring_solver.expansion.tables import NO_LIMIT, UNLIMITED
from spring_solver.model import Component, Linear, Service, Terms, Version
from spring_solver.state.sizes import Fit, fits_of

_NEVER = 1e12  # This blend keeps an instance that must stay.


class Options:
    def __init__(self, expansion: Expansion, service: Service, price: Terms, blend: Terms) -> None:
        self._all, self._service, self._price, self._blend = expansion, service, price, blend
        self._overlay = expansion.incumbent.overlays[service.name]

    def add(
        self, component: Component, nodes: Indices, offered: Floats, inputs: Sequence[str]
    ) -> tuple[Mask, Floats, dict[str, object]]:
        """Returns which nodes have an option, and their candidates' tops and other columns."""
        every, service, name = self._all, self._service, component.name
        levels = (level for version in component.versions for level in version.levels)
        resources = list(dict.fromkeys(each for level in levels for each in level.demand))
        running, present, kept = np.full((3, len(every.nodes)), NONE)
        numbers = {version.name: number for number, version in enumerate(component.versions)}
        known = service.previous_versions, self._overlay.versions, service.kept_instances
        for array, named in zip((running, present, kept), known, strict=True):
            for node, version in self._all.by_node(named, name).items():
                array[node] = numbers.get(version, len(numbers))
        fits, tops, reals = zip(*self._fits(component, nodes, offered, inputs), strict=True)
        versions = np.array([numbers[fit.version.name] for fit in fits])
        top = np.array(tops).T
        is_running = running[nodes, None] == versions
        is_usable = (top > 0) | (is_running & (top == 0))  # A previous instance may stay idle.
        places, options = np.nonzero(is_usable)
        counts = is_usable.sum(axis=1)
        first = every.options.add(
            len(places),
            fit=len(every.fits) + options,
            is_real=np.array(reals).T[is_usable],
            is_present=present[nodes[places]] == versions[options],
            top=top[is_usable],
            churn=self._blend.churn * ~is_running[is_usable],
        )
        for fit in fits:
            self._add_fit(fit, resources, inputs)
        nodes, stops = nodes[counts > 0], first + np.cumsum(counts[counts > 0])
        was_running = running[nodes] != NONE
        if component.max_instances:
            every.limits.append(component.max_instances)
        columns: dict[str, object] = {
            "options": (stops - counts[counts > 0], stops),
            "holdings": self._add_holdings(nodes, resources),
            "limit": len(every.limits) - 1 if component.max_instances else NO_LIMIT,
            "opening": self._price.churn * ~was_running,
            "absence": np.where(kept[nodes] == NONE, self._blend.churn * was_running, _NEVER),
        }
        return counts > 0, top.max(axis=1)[counts > 0], columns

    def _fits(
        self, component: Component, nodes: Indices, offered: Floats, inputs: Sequence[str]
    ) -> Iterator[tuple[Fit, Floats, Mask]]:
        """Each fit, with the load that it can have on each node, and whether it is real there.

        The load is negative where not even an idle instance may run.
        """
        every = self._all
        for version in component.versions:
            allowed = every.admitting(self._service, component, version)[nodes]
            for fit, fitting, is_real in self._sizes(component, version, nodes, allowed):
                top = np.minimum(offered, fit.top_mbps * fit.replicas)
                for name, demand in fit.level.demand.items():
                    free = every.residual[every.resource(name)[0][nodes]] * (1 + 1e-5)
                    spare = free - demand.base * version.min_replicas
                    slope = min(map(demand.slope, inputs))
                    top = np.minimum(top, spare / slope) if slope else top
                    fitting = fitting & (spare >= 0)
                fitting = fitting & (top >= fit.floor_mbps * version.min_replicas * (1 - 1e-5))
                yield fit, np.where(fitting, top, -1.0), is_real

    def _sizes(
        self, component: Component, version: Version, nodes: Indices, allowed: Mask
    ) -> Iterator[tuple[Fit, Mask, Mask]]:
        """Each fit, with the nodes that are offered it, and those where it is real.

        Machines may allow only smaller fits. A bound must count the whole levels all the same.
        """
        every, service, is_roomy = self._all, self._service, np.ones_like(allowed)
        smaller: dict[tuple[float, float, int], tuple[Fit, Mask]] = {}
        for place in np.flatnonzero(allowed) if every.has_machines or service.machines else ():
            fits = every.network.fits(service, (component.name, every.names[nodes[place]]), version)
            is_roomy[place] = not fits.are_cramped
            for fit in fits.options if fits.are_cramped else ():
                key = fit.floor_mbps, fit.top_mbps, fit.replicas
                smaller.setdefault(key, (fit, np.zeros_like(allowed)))[1][place] = True
        yield from ((fit, allowed, is_roomy) for fit in fits_of(version, None).options)
        yield from ((fit, is_there, is_there) for fit, is_there in smaller.values())

    def _add_fit(self, fit: Fit, resources: Sequence[str], inputs: Sequence[str]) -> None:
        every, version = self._all, fit.version
        every.fits.append(fit)
        sizes = fit.floor_mbps, fit.top_mbps, version.min_replicas, fit.replicas
        every.fit_rows.append((*sizes, len(every.demands)))
        needs = [
            version.processing_time_ms,
            *(fit.level.demand.get(r, Linear()) for r in resources),
        ]
        every.demands += [(need.base, need.slope(input)) for input in inputs for need in needs]

    def _add_holdings(self, nodes: Indices, resources: Sequence[str]) -> tuple[Indices, Indices]:
        every, width = self._all, 1 + len(resources)
        capacities, costs = np.full((len(nodes), width), UNLIMITED), np.zeros((len(nodes), width))
        for column, name in enumerate(resources, 1):
            capacities[:, column], costs[:, column] = (each[nodes] for each in every.resource(name))
        price, blend = costs * self._price.cost, costs * self._blend.cost
        price[:, 0], blend[:, 0] = self._price.time, self._blend.time
        first = every.holdings.add(
            costs.size, capacity=capacities.ravel(), price=price.ravel(), blend=blend.ravel()
        )
        return spans(first, len(nodes), width)
