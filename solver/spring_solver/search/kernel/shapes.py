"""How large a move is. Sizes that have lately paid best for their work get more of it."""

from typing import NamedTuple

import numpy as np

from spring_solver.arrays import draw

WHOLE = 48  # A service with up to so many instances can be placed again in one move.
_INSTANCES = {2: 0.6, 4: 1.0, 8: 1.5, 16: 1.2, WHOLE: 0.6}  # each size's first share of the work
_SERVICES = {1: 1.0, 2: 1.0, 3: 0.6}
_EXPLORATION, _MOST_YIELD = 0.5, 3.0  # Both are relative to the mean gain for each unit of work.
_GUESSED_MOVES = 0.2  # The first guess at a shape's work weighs as much as so many real moves.
_MEMORY = 0.99  # Each move keeps this share of what was learnt before.


class Shape(NamedTuple):
    instances: int  # So many instances of each service may go.
    services: int


class Shapes:
    """Learns which shapes pay. It outlives a kernel, and counts the moves on all of them."""

    def __init__(self, services: int) -> None:
        every = (Shape(size, count) for size in _INSTANCES for count in _SERVICES)
        self._shapes = [s for s in every if s.services <= min(services, WHOLE / s.instances)]
        self._priors = np.array([_INSTANCES[size] * _SERVICES[n] for size, n in self._shapes])
        self._guesses = np.array([(size * count) ** 1.5 for size, count in self._shapes])
        self._gains, self._works, self._counts = np.zeros((3, len(self._shapes)))
        self.moves = 0

    def choose(self, rng: np.random.Generator, tilt: float = 0.0) -> Shape:
        """Draws the next move's shape. A `tilt` above 0 favours large ones."""
        scale = (self._works.sum() or 1.0) / ((self._counts * self._guesses).sum() or 1.0)
        works = self._works + _GUESSED_MOVES * scale * self._guesses
        yields = self._gains / works / (self._gains.sum() / works.sum() or 1.0)
        merits = _EXPLORATION + np.minimum(yields, _MOST_YIELD)
        shares = self._priors * self._guesses**tilt * merits
        return self._shapes[draw(shares * (self._counts + _GUESSED_MOVES) / works, rng)]

    def learn(self, shape: Shape, gain: float, work: float) -> None:
        index = self._shapes.index(shape)
        for totals, amount in ((self._gains, gain), (self._works, work), (self._counts, 1.0)):
            totals *= _MEMORY
            totals[index] += amount
