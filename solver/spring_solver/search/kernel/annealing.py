"""Ruin and recreate: empties a region, and fills it again by a dive.

At first, scarce capacity also costs what the relaxation says it is worth, so that a service gives
up what another needs more. Where not all traffic fits, some may be dropped for the same reason.
Once easy gains are gone, moves get bolder, and a slightly worse outcome is taken too.
"""

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spring_solver.arrays import Floats, Indices
from spring_solver.mip.dive import Diver
from spring_solver.search.kernel.point import Point
from spring_solver.search.kernel.regions import Map, Region
from spring_solver.search.kernel.shapes import WHOLE, Shape, Shapes
from spring_solver.stop import Stop

_SWEEPS = 2  # Each small service is first placed again whole, so many times.
_PRICED = 0.7  # Scarce capacity has a price during this share of the time.
_MARKUP = 1.4  # The relaxation wastes no part of an accelerator, so its prices are too low.
# The penalty for an unserved Mbit/s rises from the first value into the range, in unit prices. In
# the end even the least source must be worth 10 instances, as far as rounding allows.
_FIRST_PENALTY, _LAST_PENALTIES, _WORTH = 6.0, (300.0, 30_000.0), 10.0
_BOLD_AFTER = 5  # Moves are at their boldest after so many for each instance.
# Each of these goes from its first value to its second as moves get bolder.
_TEMPERATURE = 0.03, 0.12  # A move may lose so many typical instances, less as time runs out.
_BAN_ODDS = 0.1, 0.5  # With these odds, one instance of the region must go or change.
_LEAST_TRUST = 0.9, 0.4
_TILT = 0.0, 0.2  # This favours large moves.
_NOISE = 0.0, 0.15  # A dive sees fixed costs that are off by up to this share.
_SLACK = 0.1, 0.0  # A large move may lose so much for each instance, as pieces of it may still pay.
_WORK_PER_MOVE = 1e4  # A move takes this much work beside its dive.
_SAME = 1e-6


class _Change(NamedTuple):
    columns: Indices
    values: Floats
    losses: Floats  # by column
    allowance: float  # the loss that may be taken


class Annealing:
    """Improves a point of the kernel. Several threads may `run` at once."""

    def __init__(self, start: Point, shapes: Shapes) -> None:
        self.program = program = start.program
        self.best = self._point = start
        self._gained = 0.0  # the gain of all moves that led to the present point
        self._map, self._shapes, self._lock = Map(program), shapes, threading.Lock()
        services = program.candidates.service[(start.use > 0) & ~program.candidates.is_given]
        self._instances = max(1, len(services))
        self._typical = program.start_first_tier / self._instances or 1.0
        worth = _WORTH * self._typical / program.least_source
        self._penalty = float(np.clip(worth, *_LAST_PENALTIES))
        small = np.flatnonzero(np.bincount(services, minlength=program.services) <= WHOLE)
        self._sweep = [] if start.is_short else (small.tolist() * _SWEEPS)[shapes.moves :][::-1]

    def run(self, schedule: Iterable[float], stop: Stop, seed: int) -> None:
        """Makes a move for each item of the schedule, which rises from 0 to 1."""
        rng = np.random.default_rng(seed)
        diver = Diver(rng, stop)
        for progress in schedule:
            with self._lock:
                self._shapes.moves += 1
                service = self._sweep.pop() if self._sweep and progress < _PRICED else None
                shape = self._shapes.choose(rng, self._as_bold(_TILT))
            shape = shape if service is None else Shape(WHOLE, 1)
            before = diver.program.work
            gain = self._move(shape, service, progress, diver, rng)
            work = diver.program.work - before + _WORK_PER_MOVE
            with self._lock:
                self._shapes.learn(shape, max(0.0, gain), work)

    def _move(
        self,
        shape: Shape,
        service: int | None,
        progress: float,
        diver: Diver,
        rng: np.random.Generator,
    ) -> float:
        """Makes one move, and returns its gain."""
        with self._lock:
            program, point, gained = self.program, self._point, self._gained
        region = Region(self._map, point, rng.uniform(self._as_bold(_LEAST_TRUST), 1.0), rng)
        region.grow(shape, service)
        columns, instances = region.columns(), region.instances
        before, costs = point.values[columns], self._costs(columns, progress)
        part, owners = program.matrix.part(columns, before, point.activity), program.owner[columns]
        if not self.best.is_short:  # Once all traffic is served, no saving is worth dropping any.
            is_served = np.isin(columns, program.served, kind="table")
            part.lower[is_served] = np.minimum(before, part.upper)[is_served]
        if len(instances) and rng.random() < self._as_bold(_BAN_ODDS):
            is_chosen = part.is_integral & (before > 0.5) & (part.lower < 0.5)
            part.upper[is_chosen & (owners == rng.choice(instances))] = 0.0
        allowance = self._as_bold(_TEMPERATURE) * (1 - progress) * rng.exponential()
        noise = self._as_bold(_NOISE) * rng.uniform(-1, 1, len(costs)) * costs * part.is_integral
        cutoff = float((costs * before).sum() + max(0.0, (noise * before).sum())) + allowance
        cutoff += self._as_bold(_SLACK) * max(0, len(instances) - 4)
        after = diver.dive(part, costs + noise, cutoff, program.candidates.node[owners])
        if after is None:
            return 0.0
        change = _Change(columns, after - before, costs * (after - before), allowance)
        alone, gain = _applied(change, point)
        with self._lock:
            # Another thread may have moved meanwhile. Both changes stand if they can. If not, this
            # one wins a tie, as the move that ends later is mostly the larger and rarer one.
            merged, extra = (alone, gain) if self._point is point else _applied(change, self._point)
            self._gained += extra
            self._point = merged
            if alone is not point and extra != gain and gained + gain > self._gained - allowance:
                self._gained, self._point = gained + gain, alone
            if self._point.is_better_than(self.best):
                self.best = self._point
        return gain

    def _as_bold(self, ends: tuple[float, float]) -> float:
        boldness = min(1.0, self._shapes.moves / (_BOLD_AFTER * self._instances))
        return ends[0] + boldness * (ends[1] - ends[0])

    def _costs(self, columns: Indices, progress: float) -> Floats:
        """The columns' costs at this point of the schedule, where 1 is a typical instance."""
        program = self.program
        scarcity = _MARKUP * max(0.0, 1 - progress / _PRICED) * program.scarcity[columns]
        leniency = min(1.0, (1 - progress) / (1 - _PRICED)) if self.best.is_short else 0.0
        penalty: float = self._penalty * (_FIRST_PENALTY / self._penalty) ** leniency
        costs: Floats = program.costs[columns] + scarcity + penalty * program.penalties[columns]
        return costs / float(self._typical)


def _applied(change: _Change, point: Point) -> tuple[Point, float]:
    """Applies each piece of a change that pays, and then tries the rest together."""
    (columns, values, losses, allowance), gain = change, 0.0
    is_choice = point.program.matrix.is_integral[columns]

    def take(piece: Indices) -> bool:
        nonlocal point, gain
        loss = float(losses[piece].sum())
        # Shifting traffic for nothing would only get in another thread's way.
        limit = allowance + min(0.0, gain) if is_choice[piece].any() else -_SAME
        if moved := loss < limit and point.moved(columns[piece], values[piece]):
            point, gain = moved, gain - loss
        return bool(moved)

    pieces = sorted(point.program.pieces(columns, values), key=lambda piece: losses[piece].sum())
    if len(rest := [piece for piece in pieces if not take(piece)]) > 1:  # These may fit as one.
        take(np.concatenate(rest))
    return point, gain
