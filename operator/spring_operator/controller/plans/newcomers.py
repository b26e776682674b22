"""Holds back new services when there are too many for one plan, and admits them in batches.

One plan for all would run out of time, and write each Overlay and status twice: once to say that
planning goes on, and once more when it has. A batch is planned while the last one is written.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from spring_operator.objects import SUBSTRATE, TEMPLATE, Key, Manifest
from spring_operator.planning.planner import Plan
from spring_operator.planning.reasons import UNFINISHED
from spring_operator.resources.schema.fields import seconds
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.snapshot.names import Identity

# Both are per second of the time limit. Greedy places about 200 services in one on a large network.
_MOST_AT_ONCE, _BATCH = 200, 50


class Newcomers:
    """The services that have no Overlay, and that no plan has read yet."""

    def __init__(self) -> None:
        self.held: set[Identity] = set()
        self._arrived: set[Identity] = set()  # since the last plan
        self._batch: set[Identity] = set()  # of the present plan

    def add(self, identity: Identity) -> None:
        self._arrived.add(identity)

    def release(self, identities: Iterable[Identity]) -> None:
        for identity in identities:
            self._arrived.discard(identity)
            self.held.discard(identity)

    def admit(self, spec: SubstrateSpec | None, manifests: Mapping[Key, Manifest]) -> bool:
        """Releases those that the next plan reads. Returns whether they are one batch of several.

        A few that arrive meanwhile do not queue up behind the batches.
        """
        arrived, self._arrived, self._batch = self._arrived, set(), set()
        if not spec or spec.solver.mode == "Exact":  # A proof needs every service in the problem.
            self.held.clear()
            return False
        limit = max(1.0, seconds(spec.solver.time_limit))
        if len(arrived) > _MOST_AT_ONCE * limit:
            self.held |= arrived

        def precedence(identity: Identity) -> tuple[int, Identity]:
            template = manifests.get(Key(TEMPLATE, *identity[:2]), {})
            return -template.get("spec", {}).get("priority", 0), identity

        self._batch = set(sorted(self.held, key=precedence)[: round(_BATCH * limit)])
        self.held -= self._batch
        return bool(self._batch)

    def without_held(self, plan: Plan) -> Plan:
        """Takes back those of the batch that the plan had no time for, and leaves out whatever
        would speak of a held service, or say that all is done."""
        outcomes = []
        for outcome in plan.outcomes:
            is_unreached = outcome.readiness.reason == UNFINISHED and not outcome.decision.instances
            if is_unreached and outcome.service.identity in self._batch:
                self.held.add(outcome.service.identity)
            else:
                outcomes.append(outcome)
        if not self.held:
            return plan
        held = (o.service for o in plan.outcomes if o.service.identity in self.held)
        untold = {source.key for state in held for source in state.sources} | self.templates
        untold.add(Key(SUBSTRATE, "", plan.inputs.name))
        statuses = {key: status for key, status in plan.statuses.items() if key not in untold}
        return replace(plan, outcomes=outcomes, statuses=statuses)

    @property
    def templates(self) -> set[Key]:
        """Those with a tenant that is held back."""
        return {Key(TEMPLATE, *identity[:2]) for identity in self.held}
