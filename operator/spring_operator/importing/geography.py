"""Positions on the globe."""

import math
from collections.abc import Iterable

Position = tuple[float, float]  # longitude, latitude

_EARTH_RADIUS_KM = 6371.0


def are_degrees(positions: Iterable[Position]) -> bool:
    return all(abs(x) <= 360 and abs(y) <= 90 for x, y in positions)


def great_circle_km(here: Position, there: Position) -> float:
    x1, y1, x2, y2 = map(math.radians, (*here, *there))
    north, east = math.sin((y2 - y1) / 2) ** 2, math.sin((x2 - x1) / 2) ** 2
    haversine = north + math.cos(y1) * math.cos(y2) * east
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))
