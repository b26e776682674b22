"""Whatever one tenant does, the others go on. `make bench-isolation` measures how quickly."""

import os
from pathlib import Path

import pytest

from spring_operator.cluster.api import path_of
from spring_operator.objects import Key
from testbed.processes import ROOT, until
from testbed.webhook import NAME, SilentWebhook
from tests.builders import condition, source, substrate, template
from tests.cluster.checks import assert_writes_stop, converged, runs, says, set_rate
from tests.workloads.builders import deployable

# Python loads this at its start, so the operator's workers do too.
BROKEN_SOLVER = """
import pytest
from tests.planning.solvers import breaking_on
breaking_on(pytest.MonkeyPatch(), {folder!r})
"""


@pytest.fixture
def hung_workers(tmp_path, monkeypatch):
    """The solver breaks on services named `crashes` and `hangs`. Lists where it has hung."""
    (tmp_path / "sitecustomize.py").write_text(BROKEN_SOLVER.format(folder=str(tmp_path)))
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{ROOT}", prepend=os.pathsep)
    return lambda: [path.stem for path in tmp_path.glob("*.hung")]


@pytest.fixture
def webhook(plane):
    webhook = SilentWebhook(plane)
    yield webhook
    webhook.close()


def in_red(service=template):
    return service(namespace="red"), source(10, namespace="red")


def scales(plane, mbps):
    set_rate(plane, mbps)
    until(lambda: plane.get("Overlay", "web")["status"]["servedMbps"] == mbps, f"{mbps} Mbit/s")


def warnings(plane):
    return " ".join(plane.get("Substrate", "net")["status"].get("warnings", ()))


def test_a_solve_ends_when_its_template_is_deleted(plane, start, hung_workers):
    operator = start("--solver-grace=3600")
    plane.apply(substrate(), template(), source(), template("hangs"), source(10, "hangs"))
    (worker,) = until(hung_workers)
    plane.delete("ServiceTemplate", "hangs")
    says(plane, "Overlay", "web", "Served")
    assert not Path(f"/proc/{worker}").exists()
    assert operator.metric("spring_solver_fallbacks_total") == 0


def test_a_service_that_crashes_the_solver_is_set_aside_and_named(plane, start, hung_workers):
    operator = start()
    plane.apply(substrate(), template(), source(), template("crashes"), source(10, "crashes"))
    ready = condition(says(plane, "ServiceTemplate", "crashes", "SolverFailed"))
    assert "the solver crashed on ServiceTemplate default/crashes" in ready["message"]
    until(lambda: "default/crashes, which is set aside" in warnings(plane))
    scales(plane, 100)
    assert plane.get("Overlay", "web")["status"]["solver"]["mode"] == "Auto"
    assert operator.metric("spring_solver_fallbacks_total") == 1


def test_a_neighbour_scales_while_a_write_waits_for_a_webhook(plane, start, webhook):
    start(values={"workloads.enabled": True})
    plane.apply(substrate(), deployable(), source(10), *in_red(deployable))
    until(lambda: plane.all("Deployment", "red") and plane.all("Deployment", "default"))
    webhook.guard("red", ["overlays", "deployments"], timeout=30)
    rates = iter(range(11_000, 40_000))

    def red_changes():
        plane.patch("SourceInstance", "web", "red", spec={"rateMbps": next(rates) / 1000})
        return webhook.calls

    until(red_changes, "the webhook to be in force")
    before = len(plane.all("Deployment", "default"))
    scales(plane, 230)
    until(lambda: len(plane.all("Deployment", "default")) > before, "more Deployments")
    assert webhook.calls_given_up == 0


@pytest.mark.parametrize("resources", [["overlays"], ["*/*"]])
def test_the_status_quotes_a_webhook_that_times_out_until_it_is_gone(
    plane, start, webhook, resources
):
    plane.apply(substrate(), template(), source(10), *in_red())
    webhook.guard("red", resources, timeout=1)
    operator = start()
    until(lambda: "writes in namespace red fail" in warnings(plane))
    assert f'failed calling webhook "{NAME}"' in warnings(plane)
    if resources == ["overlays"]:
        assert (
            NAME
            in condition(says(plane, "ServiceTemplate", "web", "WriteRefused", "red"))["message"]
        )
    scales(plane, 100)
    webhook.close()
    converged(plane)
    until(lambda: not warnings(plane), "the warning to go")
    assert_writes_stop(plane, operator)


def test_a_neighbour_is_planned_around_an_overlay_that_cannot_be_deleted(plane, start, webhook):
    start()
    plane.apply(substrate(), template(namespace="red"), source(100, namespace="red"))
    says(plane, "Overlay", "web", "Served", "red")
    webhook.guard("red", ["overlays"], timeout=1)
    dry_run = path_of(Key("Overlay", "red", "web")) + "?dryRun=All"
    until(lambda: not plane.request("DELETE", dry_run).ok, "the webhook to be in force")
    plane.delete("ServiceTemplate", "web", "red")
    plane.apply(template(), source(35))  # It would rather have the GPU.
    runs(plane, {"dpi@a": "vm"})
    until(lambda: "writes in namespace red fail" in warnings(plane))


def test_the_status_quotes_a_webhook_that_times_out_on_deployments(plane, start, webhook):
    webhook.guard("red", ["deployments"], timeout=1)
    start(values={"workloads.enabled": True})
    plane.apply(substrate(), deployable(), source(10), *in_red(deployable))

    def report():
        return (plane.get("Overlay", "web", "red") or {}).get("status", {}).get("workloads", {})

    until(lambda: f'failed calling webhook "{NAME}"' in report().get("message", ""))
    until(lambda: plane.all("Deployment", "default"))
    webhook.close()
    until(lambda: plane.all("Deployment", "red"), "the write to be retried")
