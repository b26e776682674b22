"""The cases of `make bench`. Each name begins with its family."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks import applications, cases, classics, services
from benchmarks.cases import Case
from benchmarks.running import plan_here
from spring_operator.planning.input.options import Options
from spring_solver import Mode


@dataclass(frozen=True)
class Listing:
    name: str
    build: Callable[[], Case]
    classic: classics.Classic | applications.Application | None = None  # what the case is a form of

    @property
    def family(self) -> str:
        return self.name.partition("-")[0]


def listings(seed: int) -> Iterator[Listing]:
    yield Listing("paper-t1", partial(cases.first_experiment, 40, services.t1()))
    yield Listing("paper-t2", partial(cases.second_experiment, 200, 25))
    for topology in ("sndlib/janos-us", "sndlib/cost266", "topozoo/Uninett2010"):
        name = topology.partition("/")[2].lower()
        yield Listing(f"backbone-{name}", partial(_backbone, topology, seed))
    yield Listing(
        "backbone-cost266-priced",
        lambda: cases.with_link_prices(_backbone("sndlib/cost266", seed), seed),
    )
    yield Listing("repair-janos-us", partial(_repair, "sndlib/janos-us", seed))
    for count in (20, 200):
        yield Listing(f"scale-{count}-services", partial(cases.scale, count, seed))
    for elements, sets, density in ((220, 1100, 0.025), (320, 2800, 0.02)):
        covering = classics.covering(elements, sets, density, seed)
        build = partial(classics.covering_case, covering)
        yield Listing(f"covering-{elements}x{sets}", build, covering)
    for name, sites, ratio, as_case in (
        ("tight", 45, 4, classics.location_case),
        ("loose", 45, 12, classics.location_case),
        ("tolls", 24, 8, classics.toll_case),
    ):
        location = classics.location(55, sites, ratio, seed)
        yield Listing(f"location-{name}", partial(as_case, location), location)
    dense = classics.dense(100, seed)
    yield Listing("dense-location", partial(classics.location_case, dense), dense)
    yield Listing("dense-two-stage", partial(classics.two_stage_case, 200, seed))
    for nodes, count in ((150, 12), (400, 80)):
        median = classics.median(nodes, nodes * nodes // 50, count, seed)
        yield Listing(f"median-{count}-of-{nodes}", partial(classics.median_case, median), median)
    for shape, count in product(applications.SHAPES, (6, 12, 24)):
        data = applications.application(shape, count, seed)
        yield Listing(f"app-{shape}-{count}", partial(applications.application_case, data), data)
    for nodes, count, sources in ((200, 1, 110), (500, 2, 140)):
        build = partial(cases.wide, nodes, count, sources, seed)
        yield Listing(f"wide-{nodes}-nodes", build)
    for nodes, count in ((200, 40), (500, 100)):
        build = partial(cases.crowded, nodes, count, seed)
        yield Listing(f"crowded-{count}-services", build)
    for name, count in (("janos-us", 24), ("zib54", 52)):
        build = partial(cases.overfull, f"sndlib/{name}", count, seed)
        yield Listing(f"overfull-{name}", build)


def write(chosen: Iterable[Listing], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for listing in chosen:
        document = {"apiVersion": "v1", "kind": "List", "items": listing.build()}
        (folder / f"{listing.name}.json").write_text(json.dumps(document), encoding="utf-8")


def _backbone(topology: str, seed: int) -> Case:
    return cases.backbone(topology, cases.BACKBONES[topology], seed)


def _repair(topology: str, seed: int) -> Case:
    """It starts from greedy's answer, which does not vary with the machine's speed."""
    case = _backbone(topology, seed)
    return cases.repair(case, plan_here(case, Options(Mode.GREEDY)).overlays)
