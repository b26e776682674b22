"""The cheapest versions and sizes for given loads, within what each node has free."""

from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cache, lru_cache
from itertools import islice, product
from typing import NamedTuple

from spring_solver.greedy.draft import Draft
from spring_solver.model import InstanceKey, Overlay
from spring_solver.protection.scenarios import Intake
from spring_solver.state.incumbent import OVERDRAFT
from spring_solver.state.sizes import Fit, Size

_MOST_COMBINATIONS = 200  # So many ways to size the instances of one node are compared.
_MOST_REMEMBERED = 200_000
_TOKEN_MBPS = 0.001  # A new instance may not be idle, so one without traffic reserves this much.


class Option(NamedTuple):
    price: float
    mbps: float  # the load that it is sized for
    size: Size
    resources: Mapping[str, float]


Sizes = dict[InstanceKey, Option]


class Sizer:
    def __init__(self, pricing: Draft, serving: Set[InstanceKey], present: Overlay) -> None:
        """`pricing` is an empty draft, which knows the prices and what is free. The `serving`
        instances keep their versions where those fit, and the `present` ones the replicas that
        make them faster."""
        self._serving, self._present = serving, present
        self._pricing, self._service, self._network = pricing, pricing.service, pricing.network
        self._options = lru_cache(_MOST_REMEMBERED)(self._find)
        self._fits = cache(self._fits_at)

    def options(self, key: InstanceKey, inputs: Mapping[str, float], mbps: float) -> list[Option]:
        """The sizes for `inputs` and a peak load of `mbps`, the best first."""
        return self._options(key, mbps, *inputs.items())

    def lacking(self, node: str, options: Iterable[Option]) -> list[str]:
        """The resources of which these options together take more than the node has free."""
        taken: dict[str, float] = {}
        for option in options:
            for name, amount in option.resources.items():
                taken[name] = taken.get(name, 0.0) + amount
        residual, capacity = self._pricing.residual, self._network.capacity
        return [
            name
            for name, amount in taken.items()
            if amount > (free := residual.get(("node", node, name), 0.0))
            and amount > max(0.0, free) + OVERDRAFT / 2 * capacity.get(("node", node, name), 0.0)
        ]

    def first_fitting(self, options: Iterable[Option], node: str, *beside: Option) -> Option | None:
        return next((each for each in options if not self.lacking(node, (each, *beside))), None)

    def on_node(self, node: str, intakes: Mapping[InstanceKey, Intake]) -> Sizes | None:
        """Sizes a node's instances for their peaks, as far as they fit. None if no load fits."""
        peaks = {key: each.peak or _TOKEN_MBPS for key, each in intakes.items()}
        if chosen := self._cheapest(node, intakes, peaks):
            return chosen
        loads = {key: each.load or _TOKEN_MBPS for key, each in intakes.items()}
        if not (chosen := self._cheapest(node, intakes, loads)):
            return None
        for key, intake in intakes.items():
            beside = [option for other, option in chosen.items() if other != key]
            most = self._service.template.component[key[0]].most_mbps
            wanted = {min(most, intake.load_without(failed)) for failed in intake.shifts}
            for mbps in sorted((m for m in wanted if m > loads[key]), reverse=True):
                options = self.options(key, intake.inputs, mbps)
                if larger := self.first_fitting(options, node, *beside):
                    chosen[key] = larger
                    break
        return chosen

    def _cheapest(
        self, node: str, intakes: Mapping[InstanceKey, Intake], mbps: Mapping[InstanceKey, float]
    ) -> Sizes | None:
        each = [self.options(key, intake.inputs, mbps[key]) for key, intake in intakes.items()]
        if not all(each):
            return None
        best: Sequence[Option] = [options[0] for options in each]
        if self.lacking(node, best):
            alone = ([o for o in options if not self.lacking(node, [o])] for options in each)
            together = islice(product(*alone), _MOST_COMBINATIONS)
            fitting = (options for options in together if not self.lacking(node, options))
            best = min(fitting, key=lambda options: sum(o.price for o in options), default=())
        return dict(zip(intakes, best, strict=True)) if best else None

    def _fits_at(self, key: InstanceKey) -> list[Fit]:
        service, network = self._service, self._network
        versions = network.versions_at(service, service.template.component[key[0]], key[1])
        return [fit for each in versions for fit in network.fits(service, key, each).options]

    def _find(self, key: InstanceKey, mbps: float, *rates: tuple[str, float]) -> list[Option]:
        service, network, inputs, found = self._service, self._network, dict(rates), []
        spare = max(0.0, mbps - sum(inputs.values()))
        for fit in self._fits(key):
            if mbps > fit.top_mbps * fit.replicas * (1 + OVERDRAFT):
                continue
            size = fit.size_for(mbps)
            is_same = self._present.versions.get(key) == fit.version.name
            if is_same and inputs and network.gains_speed(service, fit.version):
                kept = min(fit.replicas, self._present.replicas[key])
                size = size._replace(replicas=max(size.replicas, kept))
            if mbps >= fit.floor_mbps * size.replicas * (1 - OVERDRAFT):
                resources = size.resources(inputs, spare)
                price = self._pricing.price_of(key, size, inputs, resources)
                found.append(Option(price, mbps, size, resources))
        own = service.previous_versions.get(key) if key in self._serving else None
        return sorted(found, key=lambda option: (option.size.version.name != own, option.price))
