"""Whether an object is Ready and why, and the kstatus conditions that say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

from spring_operator.objects import Manifest, condition_in
from spring_operator.resources.schema.fields import timestamp
from spring_solver.internals import FieldError


class Health(Enum):
    READY = auto()
    WAITING = auto()  # It may get Ready by itself.
    STALLED = auto()  # Someone has to change something.


@dataclass(frozen=True)
class Readiness:
    health: Health
    reason: str
    message: str
    errors: Sequence[FieldError] = ()  # the object's own, if they are the cause

    @property
    def is_ready(self) -> bool:
        return self.health == Health.READY


def faulty(reason: str, errors: Sequence[FieldError], health: Health = Health.STALLED) -> Readiness:
    more = f" (and {len(errors) - 5} more)" if len(errors) > 5 else ""
    return Readiness(health, reason, "; ".join(map(str, errors[:5])) + more, errors)


def conditions(
    readiness: Readiness, before: Manifest, now: datetime, **also: Readiness | None
) -> list[Manifest]:
    """`before` is the stored status. `also` adds conditions of other types."""
    states = [("Ready", readiness.is_ready, readiness)]
    if not readiness.is_ready:
        abnormal = "Reconciling" if readiness.health == Health.WAITING else "Stalled"
        states.append((abnormal, True, readiness))
    states += [(name, other.is_ready, other) for name, other in also.items() if other]
    stored = before.get("conditions") or ()
    since = {(c.get("type"), c.get("status")): c.get("lastTransitionTime") for c in stored}
    return [
        {
            "type": name,
            "status": str(is_true),
            "reason": cause.reason,
            "message": cause.message,
            "lastTransitionTime": since.get((name, str(is_true))) or timestamp(now),
        }
        for name, is_true, cause in states
    ]


def stored_readiness(status: Manifest, kind: str) -> Readiness | None:
    if not (found := condition_in(status, kind)):
        return None
    health = Health.READY if found.get("status") == "True" else Health.WAITING
    return Readiness(health, str(found.get("reason")), str(found.get("message")))
