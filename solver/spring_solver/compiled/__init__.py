"""Loops that numba turns into machine code, and the tables that they work on.

Compiled code does not hold Python's lock, so it runs on both cores.
"""

from spring_solver.compiled.bare import bare
from spring_solver.compiled.functions import compiled, entry, inlined
from spring_solver.compiled.tables import (
    NONE,
    Builder,
    Span,
    Table,
    rows,
    spans,
    table_from,
    table_of,
)

__all__ = [
    "NONE",
    "Builder",
    "Span",
    "Table",
    "bare",
    "compiled",
    "entry",
    "inlined",
    "rows",
    "spans",
    "table_from",
    "table_of",
]
