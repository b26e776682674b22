"""The operator's copy of what one worker remembers, so that only differences are sent to it."""

from collections.abc import Mapping
from dataclasses import replace

from spring_operator.controller.plans.jobs import Job, Request, changes_of
from spring_operator.controller.plans.writes import Writes
from spring_operator.controller.runtime.figures import Figures
from spring_operator.objects import Key, Manifest

_MOST_SUBSTRATES = 16


class Mirror:
    def __init__(self) -> None:
        self._known: dict[str, tuple[Mapping[Key, Manifest], Figures]] = {}  # the newest last
        self._asked: tuple[str, Mapping[Key, Manifest], Figures] = "", {}, Figures()

    def __contains__(self, substrate: str) -> bool:
        return substrate in self._known

    def request(self, job: Job, manifests: Mapping[Key, Manifest]) -> Request:
        """Unless `complete` follows, the worker starts afresh on this Substrate next time."""
        remembered = list(self._known)
        sent, figures = self._known.pop(job.substrate, ({}, Figures()))
        self._asked = job.substrate, manifests, figures
        return Request(job, changes_of(sent, manifests), remembered)

    def complete(self, writes: Writes) -> Writes:
        """The answer to the last request, with the figures of what its plan left out."""
        substrate, manifests, earlier = self._asked
        figures = writes.figures.upon(earlier, manifests)
        self._known[substrate] = manifests, figures
        if len(self._known) > _MOST_SUBSTRATES:
            del self._known[next(iter(self._known))]
        return replace(writes, figures=figures)
