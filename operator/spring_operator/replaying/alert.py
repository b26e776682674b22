"""When the chart's SpringOverlayChurnHigh would fire, worked out as Prometheus does.

    sum by (namespace, overlay) (increase(spring_overlay_changes_total[RANGE])) > CHANGES

The samples in a range cover a little less than the range, and `increase` scales their difference
up to make up for that. So 10 changes count as slightly more than 10, and pass a threshold of 10.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from pydantic import Field

from spring_operator.objects import Key
from spring_operator.replaying.steps import Step
from spring_operator.resources.schema.fields import Duration, Model, Number, seconds

ALERT = "SpringOverlayChurnHigh"
INTERVAL = 30  # seconds between scrapes, as in the chart, and between evaluations
SCRAPE_DELAY = 15  # seconds from an evaluation to a scrape; in Prometheus they rarely coincide


class ChurnRule(Model):
    """The chart's prometheusRule.churnHigh, with its defaults."""

    changes: Number = 10
    range: Duration = "30m"
    pending_for: Duration = Field("5m", alias="for")


@dataclass(frozen=True)
class Firing:
    overlay: Key
    start: float
    end: float | None  # None if it still fires when the replay ends


@dataclass
class _Counter:
    """One series of the metric."""

    born: float
    times: list[float] = field(default_factory=list)
    totals: list[int] = field(default_factory=lambda: [0])  # before the first time, and after each

    def add(self, time: float, count: int) -> None:
        self.times.append(time)
        self.totals.append(self.totals[-1] + count)

    def increase(self, start: float, end: float) -> float:
        """Follows Prometheus's extrapolatedRate."""
        first = math.ceil((max(start, self.born) - SCRAPE_DELAY) / INTERVAL)
        last = math.floor((end - SCRAPE_DELAY) / INTERVAL)
        earliest, latest = (scrape * INTERVAL + SCRAPE_DELAY for scrape in (first, last))
        before, after = (self.totals[bisect.bisect(self.times, t)] for t in (earliest, latest))
        if last <= first or after == before:
            return 0.0
        sampled = latest - earliest
        lead = min(earliest - start, sampled * before / (after - before))  # A counter starts at 0.
        lead = lead if lead < 1.1 * INTERVAL else INTERVAL / 2
        return (after - before) * (lead + sampled + end - latest) / sampled


def firings(steps: Sequence[Step], end: float, rule: ChurnRule) -> list[Firing]:
    wait = math.ceil(seconds(rule.pending_for) / INTERVAL) * INTERVAL
    found = (
        Firing(overlay, start + wait, stop)
        for overlay, counters in _counters(steps).items()
        for start, stop in _spans_above(counters.values(), end, rule)
        if start + wait < (end if stop is None else stop)
    )
    return sorted(found, key=lambda firing: (firing.start, firing.overlay))


def _counters(steps: Sequence[Step]) -> dict[Key, dict[str, _Counter]]:
    """Returns a counter by Overlay and kind of change. Those of the first step count as old."""
    counters: defaultdict[Key, dict[str, _Counter]] = defaultdict(dict)
    born: dict[Key, float] = {}
    for step in steps:
        born |= dict.fromkeys(step.created, step.offset or -math.inf)
        for overlay, changes in step.changes.items():
            since = born.get(overlay, -math.inf)
            for kind, count in changes.items():
                counter = counters[overlay].setdefault(kind, _Counter(since))
                counter.add(since if overlay in step.created else step.offset, count)
    return counters


def _spans_above(
    counters: Collection[_Counter], end: float, rule: ChurnRule
) -> Iterator[tuple[float, float | None]]:
    """Yields each span from an evaluation above the threshold to the next one that is not."""
    since, now, reach = None, 0, seconds(rule.range)
    for changed in sorted({time for counter in counters for time in counter.times if time >= 0}):
        now = max(now, math.ceil(changed / INTERVAL) * INTERVAL)
        while now < min(end, changed + reach + 2 * INTERVAL):  # later, the change is out of range
            is_above = sum(each.increase(now - reach, now) for each in counters) > rule.changes
            if is_above and since is None:
                since = now
            elif not is_above and since is not None:
                yield since, now
                since = None
            now += INTERVAL
    if since is not None:
        yield since, None
