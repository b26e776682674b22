"""The service templates that the cases are made of."""

from collections.abc import Sequence

from spring_operator.objects import Manifest

USERS: Manifest = {"name": "users", "role": "Source"}


def version(
    name: str, ms_per_mbps: float, *levels: tuple[float, ...], device: str = "gpu"
) -> Manifest:
    """Each level is (up to Mbit/s, base cpu, cpu per Mbit/s) and, if it needs any, devices."""
    return {
        "name": name,
        "processingTimeMs": {"perMbps": ms_per_mbps},
        "levels": [
            {
                "upToMbps": top,
                "demand": {"cpu": {"base": base, "perMbps": slope}}
                | ({device: {"base": devices[0]}} if devices else {}),
            }
            for top, base, slope, *devices in levels
        ],
    }


def function(name: str, *versions: Manifest, role: str = "Function") -> Manifest:
    return {"name": name, "role": role, "versions": list(versions)}


def arc(tail: str, head: str, share: float = 1, ms: float | None = None) -> Manifest:
    bound = {} if ms is None else {"maxDelayMs": ms}
    return {"from": tail, "to": head, "rate": {"perMbps": share}, **bound}


# The paper's T1 and T2. Their coefficients are those of the authors' repository, CN-UPB/SPRING.
DPI_VM = version("vm", 5, (5, 1, 0.1), (10, 2, 0.5), (15, 3, 0.9))
DPI_ACCELERATED = version("accelerated", 0.25, (5, 1, 0.05, 1), (10, 1, 0.06, 1), (15, 1, 0.07, 2))


def t1(versions: Sequence[Manifest] = (DPI_VM, DPI_ACCELERATED)) -> Manifest:
    return {"components": [USERS, function("dpi", *versions)], "arcs": [arc("users", "dpi", ms=50)]}


def t2() -> Manifest:
    components = [
        USERS,
        function("ingress", version("vm", 0.001, (30, 0, 0)), role="Ingress"),
        function("dpi", DPI_VM),
        function("heavy", DPI_ACCELERATED),
        function("helper", version("vm", 0.5, (5, 0, 0.05), (10, 1, 0.05), (15, 1, 0.1))),
    ]
    ends = ("users", "ingress"), ("ingress", "dpi"), ("ingress", "heavy"), ("heavy", "helper")
    return {"components": components, "arcs": [arc(*pair, ms=50) for pair in ends]}


def streaming(ms: float, origins: Sequence[str]) -> Manifest:
    """Two versions, two structures and a Fixed end."""
    components = [
        USERS,
        function("front", version("vm", 0.015, (150, 1, 0.01), (500, 1.5, 0.015))),
        function("cache", version("container", 0.02, (80, 0.5, 0.015), (250, 1, 0.02))),
        function(
            "inspect",
            version("vm", 0.3, (50, 1, 0.06), (120, 1.5, 0.14)),
            version("accelerated", 0.04, (100, 1, 0.01, 1), (220, 1, 0.01, 2)),
        ),
        {"name": "choice", "role": "Ingress"},
        function("shrink", version("container", 0.22, (60, 1, 0.07), (130, 1, 0.15))),
        function("encode", version("accelerated", 0.025, (160, 1, 0.01, 1), (320, 1, 0.01, 2))),
        function("pack", version("vm", 0.015, (240, 1, 0.02))),
        {"name": "origin", "role": "Fixed", "nodes": list(origins)},
    ]
    arcs = [
        arc("users", "front", ms=ms),
        arc("front", "inspect", 0.65, ms),
        arc("front", "cache", 0.35, ms),
        arc("cache", "origin", 0.15),
        arc("inspect", "choice", 0.9, ms),
        arc("choice", "shrink", ms=0),
        arc("choice", "encode", ms=0),
        arc("encode", "pack", 0.5, ms),
    ]
    return {"components": components, "arcs": arcs}


def security(ms: float) -> Manifest:
    """Two kinds of accelerator, and a component with two inputs."""
    components = [
        USERS,
        function(
            "filter",
            version("container", 0.12, (70, 1, 0.035), (180, 1, 0.08)),
            version("fpga", 0.004, (450, 1, 0.002, 1), device="fpga"),
        ),
        function(
            "detect",
            version("vm", 0.35, (35, 1.5, 0.1), (80, 2, 0.22)),
            version("accelerated", 0.05, (110, 1, 0.02, 1), (240, 1, 0.02, 2)),
        ),
        function("audit", version("container", 0.01, (350, 1, 0.03))),
    ]
    arcs = [
        arc("users", "filter", ms=ms),
        arc("filter", "detect", 0.55, ms),
        arc("filter", "audit", 0.1, 2 * ms),
        arc("detect", "audit", 0.25, 2 * ms),
    ]
    return {"components": components, "arcs": arcs}
