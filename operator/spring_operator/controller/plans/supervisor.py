"""Gets one Substrate's plans from the workers, whatever the solver does.

A plan that an edit has outdated is cancelled. If a worker fails, the services are planned one by
one, and any that fails alone is set aside. If none does, greedy answers in place of the search.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from spring_operator.controller.plans.jobs import Job
from spring_operator.controller.plans.pool import WorkerError, WorkerPool
from spring_operator.controller.plans.writes import Writes
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.objects import OVERLAY, SOURCE, SUBSTRATE, TEMPLATE, Key, Manifest
from spring_operator.planning.input import Kind, Suspension
from spring_operator.resources.schema.fields import seconds
from spring_operator.snapshot.names import overlay_name
from spring_operator.snapshot.reader import reference
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver import Mode

log = logging.getLogger(__name__)

Manifests = Mapping[Key, Manifest]

_OBJECTS_PER_SECOND = 500  # A slow worker reads and writes so many, outside the time limit.
_LEAST_GRACE = 5.0  # for one service alone; a new worker gets six times as long
_SET_ASIDE_FOR = timedelta(minutes=30)
# A plan is cancelled only after so many seconds, as its worker forgets all that it knew. Rates
# change all the time, so they cancel only a plan that has far more than the default time limit.
_LEAST_RUN = {SUBSTRATE: 1.0, TEMPLATE: 1.0, SOURCE: 15.0}


class _Culprit(NamedTuple):
    template: Key
    edition: object  # of that template
    mode: Mode  # the one in which it failed
    failure: str
    until: datetime


class Supervisor:
    def __init__(self, pool: WorkerPool, metrics: Metrics, grace: float) -> None:
        self._pool, self._metrics, self._grace = pool, metrics, grace
        self._culprits: dict[Key, _Culprit] = {}  # by Overlay
        self._cancel: asyncio.Timeout | None = None  # while a plan is being made
        self._started = self._reading = 0.0
        self._cancelled_in_a_row = 0

    def outdate(self, kind: str) -> None:
        """Each cancellation doubles the next plan's time, so that edits cannot starve planning."""
        if self._cancel and not self._cancel.expired():
            run = (_LEAST_RUN[kind] + self._reading) * 2**self._cancelled_in_a_row
            self._cancel.reschedule(min(self._started + run, self._cancel.when() or float("inf")))

    async def plan(self, job: Job, manifests: Manifests) -> Writes | None:
        """None if it has to be asked again."""
        self._started = asyncio.get_running_loop().time()
        self._reading = len(manifests) // _OBJECTS_PER_SECOND
        try:
            async with asyncio.timeout(None) as self._cancel:
                writes = await self._plan(job, manifests)
        except TimeoutError:
            log.info("An edit has outdated the plan of Substrate %s, so it ends", job.substrate)
            self._cancelled_in_a_row += 1
            return None
        finally:
            self._cancel = None
        self._cancelled_in_a_row = 0
        return writes

    async def _plan(self, job: Job, manifests: Manifests) -> Writes | None:
        self._culprits = {
            key: each
            for key, each in self._culprits.items()
            if each.until > job.now and each.edition == _edition(manifests.get(each.template))
        }
        substrate = manifests.get(Key(SUBSTRATE, "", job.substrate))
        limit = seconds(substrate["spec"]["solver"]["timeLimit"]) if substrate else 0.0
        job = self._without_culprits(job, manifests)
        try:
            return await self._pool.run(job, manifests, 2 * limit + self._grace + self._reading)
        except WorkerError as error:
            if job.options.findings and job.options.findings.names:
                raise  # No change waits for a review, and no service is to blame for it.
            log.error("Substrate %s could not be planned: %s", job.substrate, error)
            self._metrics.fallbacks.inc()
            note = f"{error.summary}, so greedy answered"
        if await self._finds_culprits(replace(job, screening="changed"), manifests):
            return None
        job = replace(job, options=replace(job.options, mode=Mode.GREEDY, note=note))
        try:
            patience = limit + 6 * _LEAST_GRACE + self._reading
            return await self._pool.run(job, manifests, patience, is_last_resort=True)
        except WorkerError:
            if await self._finds_culprits(replace(job, screening="all"), manifests):
                return None
            raise

    async def _finds_culprits(self, job: Job, manifests: Manifests) -> bool:
        known, limit = dict(self._culprits), 6 * _LEAST_GRACE + self._reading
        while True:
            job = self._without_culprits(job, manifests)
            try:
                await self._pool.run(job, manifests, limit, each=max(self._grace, _LEAST_GRACE))
            except WorkerError as error:
                if suspect := error.suspect:
                    log.error("%s is set aside: %s", suspect.overlay, error)
                    edition = _edition(manifests[suspect.template])
                    until = datetime.now(UTC) + _SET_ASIDE_FOR
                    self._culprits[suspect.overlay] = _Culprit(
                        suspect.template, edition, suspect.mode, error.summary, until
                    )
                    continue
            return self._culprits != known

    def _without_culprits(self, job: Job, manifests: Manifests) -> Job:
        """One that fails only in the search is still planned, by greedy."""
        if not self._culprits:
            return job
        suspensions, greedy_for, warnings = {}, {}, {*job.options.warnings}
        for key, culprit in _with_fellow_tenants(self._culprits, manifests).items():
            finding = f"{culprit.failure} on {culprit.template}"
            if culprit.mode != Mode.GREEDY:
                greedy_for[key] = f"{finding}, so greedy answered"
                continue
            message = (
                f"{finding}, so it is set aside until that is edited or annotated, or for "
                f"{_SET_ASIDE_FOR.seconds // 60} minutes. Please report this"
            )
            readiness = Readiness(Health.STALLED, "SolverFailed", message)
            suspensions[key] = Suspension(Kind.SOLVER_FAILED, readiness, culprit.until)
            warnings.add(f"{finding}, which is set aside")
        options = replace(
            job.options,
            suspensions={**suspensions, **job.options.suspensions},
            greedy_for=greedy_for,
            warnings=sorted(warnings),
        )
        return replace(job, options=options)


def _with_fellow_tenants(
    culprits: Mapping[Key, _Culprit], manifests: Manifests
) -> dict[Key, _Culprit]:
    """Once two tenants of a template have failed, the others are not tried one by one."""
    counts = Counter((each.template, each.mode) for each in culprits.values())
    repeated = {c.template: c for c in culprits.values() if counts[c.template, c.mode] > 1}
    fellows = {}
    for key, manifest in manifests.items() if repeated else ():
        name, tenant = reference(manifest, "template"), reference(manifest, "tenant")
        if key.kind == SOURCE and (culprit := repeated.get(Key(TEMPLATE, key.namespace, name))):
            fellows[Key(OVERLAY, key.namespace, overlay_name(name, tenant))] = culprit
    return fellows | dict(culprits)


def _edition(template: Manifest | None) -> object:
    metadata = template["metadata"] if template else {}
    return [metadata.get(name) for name in ("uid", "generation", "annotations")]
