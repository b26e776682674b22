"""Kubernetes label selectors in their text form, such as `tier=edge,zone in (a,b),!test`."""

import re
from collections.abc import Callable, Mapping

Labels = Mapping[str, str]

_TERM = re.compile(
    r"(?P<absent>!)?\s*(?P<key>[\w./-]+)"
    r"(\s*(?P<sign>==?|!=)\s*(?P<value>[\w.-]*)|\s+(?P<set>in|notin)\s*\((?P<values>[\w.,\s-]*)\))?"
)


def parse_selector(text: str) -> Callable[[Labels], bool]:
    """The empty selector matches everything. Raises ValueError for one that cannot be read."""
    terms = re.split(r",(?![^()]*\))", text) if text.strip() else []
    tests = [_test(term.strip()) for term in terms]
    return lambda labels: all(test(labels) for test in tests)


def _test(term: str) -> Callable[[Labels], bool]:
    match = _TERM.fullmatch(term)
    if not match or (match["absent"] and (match["sign"] or match["set"])):
        raise ValueError(f"{term!r} is not a selector; write a=b, a!=b, a in (b,c), a or !a")
    key, negated = match["key"], bool(match["absent"])
    if not match["sign"] and not match["set"]:
        return lambda labels: (key in labels) != negated
    values = [value.strip() for value in (match["values"] or match["value"] or "").split(",")]
    negated = match["sign"] == "!=" or match["set"] == "notin"
    return lambda labels: (labels.get(key) in values) != negated
