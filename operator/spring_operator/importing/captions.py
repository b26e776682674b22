"""What free text says of the figures near it: a title, a matrix's corner, a file's name."""

import re
from collections.abc import Iterator, Sequence

from spring_operator.files.tabular.tables import narrow
from spring_operator.resources.schema import units

_LONGEST = 300
_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]")
_ANNOUNCED = re.compile(r"\b(?:in|units?\s?[:=]?)\s+([^\s,;()]+)", re.IGNORECASE)
# Among other words, `US`, `k` and the `Gbps` of `10 Gbps` are not the unit of a table.
_UNMISTAKABLE = re.compile(
    r"""(?<![^\W_]) (?<!\d\ )
        (?: [a-z]{1,9}(?:ps|/s) | [m\u00b5\u03bc]s | [mu]sec | (?:milli|micro)seconds | km | miles )
        (?![^\W_])
        | (?:/|\bper\ ) [kmgt](?:b|bps|bit/s)\b""",
    re.IGNORECASE | re.VERBOSE,
)


def unit_in(captions: Sequence[str], dimension: units.Dimension) -> str:
    """Returns the first unit of this dimension that a caption states, or ""."""
    stated = (unit for caption in captions for unit in _candidates(narrow(caption[:_LONGEST])))
    if dimension is units.LINK_PRICE:
        stated = (units.bare_price_unit(u) for u in stated if re.search(r"/|per ", u))
    return next((unit for unit in stated if unit != "US" and dimension.factor(unit)), "")


def strange_unit(captions: Sequence[str]) -> str:
    """Returns text that stands where a unit would, like the `%` of `Loss (%)`, or ""."""
    for caption in (narrow(each[:_LONGEST]) for each in captions):
        amounts = re.findall(r"\b[kKMGT]i?B\b(?:/\w+)?", caption)
        for unit in (*_BRACKETS.findall(caption), *amounts):
            if not re.search(r"[\d\s]|(?i:rtt|avg|mean|median|way|trip)", unit):
                return str(unit)
    return ""


def _candidates(caption: str) -> Iterator[str]:
    for bracketed in _BRACKETS.findall(caption):
        yield from (bracketed, *re.split(r"[\s,]+", bracketed))
    yield from (unit for unit in _ANNOUNCED.findall(caption) if len(unit) > 1)
    yield from _UNMISTAKABLE.findall(caption)
