"""The names that files use for the things we need, as plain names, with their units."""

NAME = ("label", "name", "node", "node name", "site", "id", "node id")
LONGITUDE = ("longitude", "lon", "lng", "long", "x")
LATITUDE = ("latitude", "lat", "y")
TAIL = ("from", "source", "src", "node a", "a")
HEAD = ("to", "target", "dst", "destination", "node b", "b")
RESOURCES = ("cpu", "gpu", "fpga", "memory")

_RATE_UNITS = {" mbps": 1.0, " gbps": 1e3, " kbps": 1e-3, " bps": 1e-6, "": 1.0}
_RATE_UNITS |= {unit.replace("bps", "byteps"): 8 * n for unit, n in _RATE_UNITS.items() if unit}
_TIME_UNITS = {" ms": 1.0, " us": 1e-3, " s": 1e3, "": 1.0}


def _with_units(words: tuple[str, ...], units: dict[str, float]) -> dict[str, float]:
    names = {word + unit: factor for unit, factor in units.items() for word in (*words, "")}
    names |= {name.replace(" ", ""): factor for name, factor in names.items()}
    return {name.strip(): factor for name, factor in names.items() if len(name.strip()) > 1}


# Each with the factor that gives Mbit/s, ms or km.
BANDWIDTH = {"link speed raw": 1e-6} | _with_units(
    ("bandwidth", "capacity", "bw", "speed"), _RATE_UNITS
)
RATE = _with_units(("rate", "traffic", "demand", "load"), _RATE_UNITS)
DELAY = _with_units(("delay", "latency"), _TIME_UNITS)
DISTANCE = _with_units(("dist", "distance", "length"), {" km": 1.0, "": 1.0})

# Each with the factor that gives a price per Mbit/s. `Cost ($/Gbps)` is `cost gbps`.
_PRICE_WORDS = ("cost", "price", "link cost", "link price")
PRICE = {
    f"{word}{currency}{per}{unit}": 1 / mbps
    for word in _PRICE_WORDS
    for currency in ("", " eur", " usd", " gbp")
    for per in (" per", "")
    for unit, mbps in _RATE_UNITS.items()
    if unit
}
PRICE |= {name.replace(" ", ""): factor for name, factor in PRICE.items()}
PRICE_WITHOUT_UNIT = dict.fromkeys(_PRICE_WORDS, 1.0)  # which may also be a routing metric
PRICE |= PRICE_WITHOUT_UNIT

LINK_FIGURES = BANDWIDTH, DELAY, DISTANCE, PRICE  # in the order of a Span's fields

KNOWN = {
    *NAME,
    *LONGITUDE,
    *LATITUDE,
    *TAIL,
    *HEAD,
    *RESOURCES,
    *BANDWIDTH,
    *RATE,
    *DELAY,
    *DISTANCE,
    *PRICE,
}
