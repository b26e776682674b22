"""What an Overlay pays for the links that its traffic crosses."""

from dataclasses import dataclass

import spring_solver as solver


@dataclass(frozen=True)
class LinkCost:
    tail: str
    head: str
    mbps: float
    price: float  # per Mbit/s

    @property
    def cost(self) -> float:
        return self.mbps * self.price


def link_costs(substrate: solver.Substrate, overlay: solver.Overlay) -> list[LinkCost]:
    """One for each link direction that it pays for, the dearest first."""
    used = (
        LinkCost(tail, head, mbps, substrate.price_of((tail, head)))
        for (kind, tail, head), mbps in sorted(overlay.usage.items())
        if kind == "link"
    )
    return sorted((each for each in used if each.cost), key=lambda each: -each.cost)
