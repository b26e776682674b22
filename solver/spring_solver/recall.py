"""What earlier calls found of overlays that stayed, so that the next need not check them again.

A finding counts only for the very same overlay and substrate objects and an equal service, and it
goes when the overlay does. Shared capacity is no part of it.
"""

import weakref
from dataclasses import dataclass, replace

from spring_solver.model import Problem, Service, Substrate, Terms
from spring_solver.model.overlay import Overlay
from spring_solver.verification.verifier import Verifier


@dataclass(frozen=True)
class _Finding:
    substrate: Substrate
    service: Service
    terms: Terms


_findings: dict[int, _Finding] = {}  # by the overlay's id, as overlays have no hash


def remember(substrate: Substrate, service: Service, terms: Terms) -> None:
    """That the service is well-formed, and that its previous overlay is valid with these terms."""
    if (key := id(service.previous)) not in _findings:
        weakref.finalize(service.previous, _findings.pop, key, None)
    _findings[key] = _Finding(substrate, _apart(service), terms)


def recall(problem: Problem) -> dict[str, Terms]:
    """By service, the terms of each previous overlay that was remembered for this input."""
    return {
        service.name: finding.terms
        for service in problem.services
        if (finding := _findings.get(id(service.previous)))
        and finding.substrate is problem.substrate
        and finding.service == _apart(service)
    }


class RecallingVerifier(Verifier):
    def __init__(self, problem: Problem, recalled: dict[str, Terms]) -> None:
        super().__init__(problem)
        self._recalled = recalled

    def service_violations(self, service: Service, overlay: Overlay) -> list[str]:
        is_known = overlay is service.previous and service.name in self._recalled
        return [] if is_known else super().service_violations(service, overlay)


def _apart(service: Service) -> Service:
    """A copy that neither keeps the overlay alive, nor follows what a caller may edit in place."""
    sources, excluded = dict(service.sources), frozenset(service.excluded)
    return replace(
        service, previous=None, sources=sources, excluded=excluded, machines=dict(service.machines)
    )
