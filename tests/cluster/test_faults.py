"""After each fault the cluster must converge to valid Overlays, and then the writes must stop."""

import itertools
import json
import os
import signal
from functools import partial
from pathlib import Path

import pytest

from benchmarks.cases import backbone
from testbed.operator import NAMESPACE
from testbed.processes import until
from testbed.proxy import Proxy
from tests.builders import ACCELERATED, VM, placement, source, substrate, template
from tests.cluster.checks import (
    assert_writes_stop,
    converged,
    gpus_taken,
    objects,
    runs,
    says,
    set_rate,
)


@pytest.fixture
def proxy(plane):
    proxy = Proxy(plane)
    yield proxy
    proxy.close()


def one_service(plane, mbps=10):
    plane.apply(substrate(), template(), source(mbps))
    converged(plane)


def test_killed_after_each_write_no_gpu_is_ever_booked_twice(plane, start, proxy):
    """The GPU must pass from one service to the other, in whichever order they sort."""
    operator = start("--no-leader-elect", url=proxy.url)
    plane.apply(substrate(), template("x"), source(150, "x"), template("y"), source(5, "y"))
    converged(plane)
    for count in itertools.count(1):
        giver, taker = ("x", "y") if count % 2 else ("y", "x")
        os.kill(operator.popen.pid, signal.SIGSTOP)  # It must see both changes at once.
        set_rate(plane, 5, giver)
        set_rate(plane, 150, taker)
        proxy.writes.clear()
        proxy.after_write = lambda: len(proxy.writes) == count and operator.kill()  # noqa: B023
        os.kill(operator.popen.pid, signal.SIGCONT)
        until(lambda: len(proxy.writes) >= count and operator.popen.poll() is not None)  # noqa: B023
        was_last = all(
            s["status"]["observedGeneration"] == s["metadata"]["generation"]
            for s in plane.all("SourceInstance")
        )
        assert gpus_taken(plane).get("a", 0) <= 1
        assert len(plane.all("Overlay")) == 2
        proxy.after_write = lambda: None
        operator = start("--no-leader-elect", url=proxy.url)
        converged(plane)
        assert placement(plane.get("Overlay", taker)) == {"dpi@a": "accelerated"}
        assert_writes_stop(plane, operator)
        if was_last:
            break
    assert count >= 6


def test_conflicts_throttling_and_server_errors(plane, start, proxy):
    operator = start("--no-leader-elect", url=proxy.url)
    statuses = itertools.cycle([409, None, 429, 429, None, 500, None, None, 503, None, None])
    proxy.refusal = lambda method, path: None if method == "GET" else next(statuses)
    one_service(plane)
    set_rate(plane, 100)
    converged(plane)
    assert operator.metric("spring_reconcile_errors_total") > 0
    assert plane.get("Overlay", "web")["status"]["revision"] == 2
    assert_writes_stop(plane, operator)


def test_stalled_watches_delay_changes_and_then_fail_liveness(plane, start, proxy):
    operator = start("--resync-period=0.3", url=proxy.url)
    one_service(plane)
    assert operator.fetch("/healthz").ok
    proxy.stalls_watches = True
    rates = itertools.count(50)

    def is_dead_after_a_change():
        set_rate(plane, next(rates))
        converged(plane)
        return not operator.fetch("/healthz").ok

    until(is_dead_after_a_change, "liveness to fail")
    proxy.stalls_watches = False
    until(lambda: not is_dead_after_a_change(), "liveness to recover")
    assert_writes_stop(plane, operator)


def test_deletions_missed_during_a_410_are_found(plane, start, proxy):
    operator = start("--resync-period=3600", url=proxy.url)
    plane.apply(template("gone", [ACCELERATED]), source(10, "gone"))
    one_service(plane, 40)
    until(lambda: proxy.open_watches == 4)
    proxy.stalls_watches = True
    plane.delete("SourceInstance", "gone")
    plane.delete("ServiceTemplate", "gone")
    proxy.expire_watches()
    runs(plane, {"dpi@a": "accelerated"})
    converged(plane)
    assert plane.get("Overlay", "gone") is None
    assert_writes_stop(plane, operator)


def test_an_api_server_restart_causes_no_churn(plane, start):
    operator = start("--lease-duration=3")
    one_service(plane)
    plane.restart_api_server()
    set_rate(plane, 11)
    converged(plane)
    assert operator.metric("spring_overlay_changes_total", change="removed") == 0
    assert plane.get("Overlay", "web")["status"]["revision"] == 2
    assert_writes_stop(plane, operator)


def test_an_overlay_that_is_edited_or_deleted_by_hand_is_put_right(plane, start):
    operator = start()
    one_service(plane)
    spec = plane.get("Overlay", "web")["spec"]
    plane.patch("Overlay", "web", spec={"edges": []})
    until(lambda: plane.get("Overlay", "web")["spec"] == spec, "the edit to be undone")
    plane.delete("Overlay", "web")
    assert says(plane, "Overlay", "web", "Served")["spec"] == spec
    converged(plane)
    assert_writes_stop(plane, operator)


def test_a_restore_without_status_or_uids_causes_no_churn(plane, start):
    operator = start()
    one_service(plane, 19)
    set_rate(plane, 21)  # Stability keeps the VM, where a fresh plan would take the GPU.
    converged(plane)
    operator.stop()
    backup = objects(plane)
    plane.kubectl("delete", "spring", "--all")
    operator = start(forked=False)
    for kind, reason in [
        ("Overlay", "TemplateNotFound"),
        ("Substrate", "TemplateNotFound"),
        ("ServiceTemplate", "Restoring"),
        ("SourceInstance", "Served"),
    ]:
        (saved,) = (each for each in backup if each["kind"] == kind)
        kept = {
            k: v
            for k, v in saved["metadata"].items()
            if k in ("name", "namespace", "labels", "annotations")
        }
        plane.create(
            {
                "apiVersion": saved["apiVersion"],
                "kind": kind,
                "metadata": kept,
                "spec": saved["spec"],
            }
        )
        says(plane, "Overlay", "web", reason)
    converged(plane)
    overlay = plane.get("Overlay", "web")
    assert overlay["spec"] == backup[-1]["spec"]
    assert (
        overlay["metadata"]["ownerReferences"][0]["uid"]
        == plane.get("ServiceTemplate", "web")["metadata"]["uid"]
    )
    assert operator.metric("spring_overlay_changes_total") == 0
    assert_writes_stop(plane, operator)


def test_a_leader_that_cannot_renew_stops_before_the_next_starts(plane, start, proxy):
    first = start("--lease-duration=4", url=proxy.url)
    second = start("--lease-duration=4", leading=False)
    one_service(plane)
    until(lambda: second.fetch("/readyz").ok)
    assert (second.metric("spring_leader"), second.writes()) == (0, 0)
    proxy.refusal = lambda method, path: 500 if "/leases" in path else None
    rates = itertools.count(10_001)
    until(
        lambda: set_rate(plane, next(rates) / 1000) or second.metric("spring_leader"), "a handover"
    )
    assert first.metric("spring_leader") == 0
    assert first.samples("spring_overlay_served_mbps") == []
    written = len(proxy.writes)
    set_rate(plane, 12)
    converged(plane)
    assert len(proxy.writes) == written
    assert second.metric("spring_overlay_changes_total") == 0

    proxy.refusal = lambda method, path: None
    assert_writes_stop(plane, second)
    written = first.writes()
    assert second.stop() == 0
    first.wait_until_leading()
    assert_writes_stop(plane, first)
    assert first.writes() == written


def start_a_long_solve(plane, operator):
    network, *services = backbone("sndlib/cost266", 4, 0)
    network["spec"]["solver"] = {"timeLimit": "10m"}
    plane.apply(*services, network)

    def solving():
        maps = {pid: Path(f"/proc/{pid}/maps").read_text() for pid in operator.worker_ids()}
        return next((pid for pid in maps if "libhighs" in maps[pid]), None)

    return until(solving, "the solver to start")


def test_a_long_solve_delays_neither_another_substrate_nor_sigterm(plane, start):
    operator = start(forked=False)
    worker = start_a_long_solve(plane, operator)
    plane.apply(substrate("small"), template(substrate="small"), source())
    says(plane, "Overlay", "web", "Served")
    assert operator.stop() == 0
    assert not Path(f"/proc/{worker}").exists()
    assert plane.get("Lease", "spring-operator", NAMESPACE)["spec"]["holderIdentity"] == ""


def test_greedy_answers_when_the_solver_crashes(plane, start):
    operator = start(forked=False)
    os.kill(start_a_long_solve(plane, operator), signal.SIGKILL)
    converged(plane)
    solver = plane.get("Overlay", "s0")["status"]["solver"]
    assert (solver["mode"], solver["note"]) == ("Greedy", "the solver crashed, so greedy answered")


def test_a_hung_solver_is_killed(plane, start):
    operator = start("--solver-grace=1")
    (worker,) = operator.worker_ids()
    os.kill(worker, signal.SIGSTOP)
    plane.apply(substrate(solver={"timeLimit": "100ms"}), template(versions=[VM]), source())
    converged(plane)
    assert operator.metric("spring_solver_fallbacks_total") >= 1
    assert worker not in operator.worker_ids()


def test_releases_share_the_substrates_by_label_and_log_json(plane, start):
    shards = {
        name: start(values={"substrateSelector": f"region in ({name})", "log.format": "json"})
        for name in ("eu", "us")
    }
    for name in shards:
        network = substrate(name)
        network["metadata"]["labels"] = {"region": name}
        plane.apply(network, template(name, substrate=name), source(10, name))
    for name, shard in shards.items():
        says(plane, "SourceInstance", name, "Served")
        served = until(partial(shard.samples, "spring_overlay_served_mbps"))
        assert [sample.labels["overlay"] for sample in served] == [name]
        lines = [json.loads(line) for line in shard.log.read_text().splitlines()]
        assert any(f"Overlay default/{name}" in line["message"] for line in lines)
