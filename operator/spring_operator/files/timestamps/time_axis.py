"""Turns seconds since a series' first sample into times as its reader knows them, and back."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from spring_operator.files.timestamps.dates import CellError
from spring_operator.files.timestamps.times import DAY, duration, is_number, read_times

_EXAMPLES = "write 6h for so long after the first sample, or a time like 06:00 or 2024-03-01 06:00"


@dataclass(frozen=True)
class TimeAxis:
    start: float = 0.0  # the first sample, as in `Times.seconds`
    is_dated: bool = False
    zone: timezone | None = None

    def label(self, offset: float) -> str:
        """Without dates, the hours count on beyond 24."""
        total = round(self.start + offset, 3)
        if self.is_dated:
            detail = "milliseconds" if total % 1 else "seconds" if total % 60 else "minutes"
            epoch = datetime(1970, 1, 1, tzinfo=self.zone)
            return (epoch + timedelta(seconds=self.start + offset)).isoformat(" ", detail)
        minutes, seconds = divmod(abs(total), 60)
        clock = f"{'-' * (total < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}"
        return clock + f":{seconds:06.3f}".removesuffix(".000") if seconds else clock

    def offset_of(self, text: str) -> float:
        """Raises ValueError. A time of day without a date means its first occurrence."""
        if (seconds := duration(text)) is not None:
            return seconds
        try:
            times = None if is_number(text) else read_times([text], lambda _: None)
        except CellError:
            times = None
        if not times:
            raise ValueError(f"{text!r} is not a time; {_EXAMPLES}")
        if times.is_dated and not self.is_dated:
            raise ValueError(f"{text!r} has a date, and the series has none; write 6h or 06:00")
        offset = times.seconds[0] - self.start
        if times.zone and not self.zone:
            raise ValueError(f"{text!r} has a zone, and the series has none; leave it out")
        if times.zone and self.zone:
            offset += (self.zone.utcoffset(None) - times.zone.utcoffset(None)).total_seconds()
        is_on_any_day = times.is_time_of_day and (self.is_dated or offset < 0)
        return offset % DAY if is_on_any_day else offset


def span_text(seconds: float) -> str:
    """Writes a duration like `1h30m`."""
    minutes, rest = divmod(round(seconds, 3), 60)
    parts = zip((minutes // 60, minutes % 60, round(rest, 3)), "hms", strict=True)
    return "".join(f"{count:g}{unit}" for count, unit in parts if count) or "0s"
