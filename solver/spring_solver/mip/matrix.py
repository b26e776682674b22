"""A program as arrays, from which small ones are cut in well under a millisecond."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spring_solver.arrays import Floats, Indices, Mask, ranges, sums

_SLACK = 1e-9


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix by columns: column c has the entries from `starts[c]` to `starts[c + 1]`."""

    starts: Indices
    rows: Indices
    factors: Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    is_integral: Mask

    def activity(self, columns: Indices, values: Floats) -> Floats:
        """What these columns add to each row at these values."""
        entries, counts = self._entries(columns)
        terms = self.factors[entries] * values.repeat(counts)
        return sums(self.rows[entries], terms, len(self.row_lower))

    def part(self, columns: Indices, values: Floats, activity: Floats) -> Matrix:
        """The program that is left when all other columns are fixed.

        `values` are those of `columns` in the solution that has this `activity`. Rows that cannot
        bind are dropped, and those with a single entry become bounds.
        """
        entries, counts = self._entries(columns)
        names, row = np.unique(self.rows[entries], return_inverse=True)
        column, factors = np.arange(len(columns)).repeat(counts), self.factors[entries]
        rest = activity[names] - sums(row, factors * values[column], len(names))
        row_lower, row_upper = self.row_lower[names] - rest, self.row_upper[names] - rest

        lower, upper = self.lower[columns], self.upper[columns]
        lengths = np.bincount(row, minlength=len(names))
        single = np.flatnonzero(lengths[row] == 1)
        ends = row_lower[row[single]] / factors[single], row_upper[row[single]] / factors[single]
        np.maximum.at(lower, column[single], np.minimum(*ends))
        np.minimum.at(upper, column[single], np.maximum(*ends))
        is_integral = self.is_integral[columns]
        lower = np.where(is_integral, np.ceil(lower - 1e-6), lower)
        upper = np.maximum(lower, np.where(is_integral, np.floor(upper + 1e-6), upper))

        ends = factors * lower[column], factors * upper[column]
        least, most = (sums(row, pick(*ends), len(names)) for pick in (np.minimum, np.maximum))
        binds = (lengths > 1) & ((most > row_upper + _SLACK) | (least < row_lower - _SLACK))
        kept = np.flatnonzero(binds[row])
        return Matrix(
            starts=np.searchsorted(column[kept], np.arange(len(columns) + 1)),
            rows=(np.cumsum(binds) - 1)[row[kept]],
            factors=factors[kept],
            row_lower=row_lower[binds],
            row_upper=row_upper[binds],
            lower=lower,
            upper=upper,
            is_integral=is_integral,
        )

    def _entries(self, columns: Indices) -> tuple[Indices, Indices]:
        starts = self.starts[columns]
        counts = self.starts[columns + 1] - starts
        return ranges(starts, counts), counts
