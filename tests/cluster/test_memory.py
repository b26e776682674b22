"""A search that outgrows its memory is ended, and greedy answers."""

import asyncio
import os
from datetime import UTC, datetime

import pytest

from benchmarks.cases import backbone
from spring_operator.controller.plans import pool
from spring_operator.controller.plans.jobs import Job
from spring_operator.controller.plans.memory import MIB, container_budget, resident
from spring_operator.objects import key_of
from spring_operator.planning.input.options import Options
from spring_solver import Mode
from tests.builders import source, substrate, template
from tests.cluster.checks import says


def too_large_to_prove():
    """The search for this case passes 170 MiB within seconds. A small case takes about 100 MiB."""
    network, *services = backbone("topozoo/Uninett2010", 8, 0)
    network["spec"]["solver"] = {"mode": "Exact", "timeLimit": "10m"}
    return [*services, network]


def test_greedy_answers_when_the_search_passes_the_cap(plane, start):
    operator = start("--worker-memory=170Mi", forked=False)
    plane.apply(substrate("small"), template(substrate="small"), source())
    assert says(plane, "Overlay", "web", "Served")["status"]["solver"]["optimal"]
    plane.apply(*too_large_to_prove())
    solver = says(plane, "Overlay", "s0", "Served")["status"]["solver"]
    assert solver["mode"] == "Greedy"
    assert solver["note"].startswith("the solver ran out of memory at ")
    assert operator.metric("spring_solver_fallbacks_total") >= 1


def test_workers_share_the_containers_limit_and_the_largest_is_ended(monkeypatch):
    own = resident(os.getpid()).private
    monkeypatch.setattr(pool, "container_budget", lambda: own + 160 * MIB)

    def run(workers, name, manifests, mode=None, is_last_resort=False):
        stored = {key_of(m): m | {"metadata": m["metadata"] | {"generation": 1}} for m in manifests}
        job = Job(name, Options(mode), datetime.now(UTC))
        return workers.run(job, stored, 600, is_last_resort)

    async def scenario():
        workers, small = (
            pool.WorkerPool(2),
            [substrate("small"), template(substrate="small"), source()],
        )
        watch = asyncio.create_task(workers.watch_memory())
        large = asyncio.create_task(run(workers, "net", too_large_to_prove()))
        try:
            assert (await run(workers, "small", small, Mode.GREEDY)).overlays
            with pytest.raises(pool.WorkerError, match="ran out of memory"):
                await large
            monkeypatch.setattr(pool, "container_budget", lambda: 0)
            assert (await run(workers, "small", small, Mode.GREEDY, is_last_resort=True)).overlays
        finally:
            watch.cancel()
            large.cancel()
            await workers.close()

    asyncio.run(scenario())


V1, V2 = "sys/fs/cgroup/memory/{}memory.limit_in_bytes", "sys/fs/cgroup/{}memory.max"


@pytest.mark.parametrize(
    ("membership", "limits", "mebibytes"),
    [
        ("0::/", {V2.format(""): 2000 * MIB}, 1700),
        ("0::/", {V2.format(""): 256 * MIB}, 192),
        ("0::/", {V2.format(""): "max"}, None),
        ("0::/pod/us", {V2.format("pod/us/"): "max", V2.format("pod/"): 1000 * MIB}, 850),
        ("5:cpu:/\n4:memory:/not/mounted\n0::/", {V1.format(""): 1000 * MIB}, 850),
        ("4:memory:/us", {V1.format("us/"): 9223372036854771712}, None),
        ("", {}, None),
    ],
)
def test_the_budget_follows_the_cgroups_limit(tmp_path, membership, limits, mebibytes):
    for name, text in {"proc/self/cgroup": membership, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    assert container_budget(tmp_path) == (mebibytes and mebibytes * MIB)
