import copy
from datetime import timedelta

from tests.builders import ACCELERATED, VM, condition, node, placement, source, substrate, template
from tests.planning.simulation import Simulation
from tests.planning.solvers import missing_partial_savings

ONE, THREE = {"dpi@a": "vm"}, {"dpi@a": "vm", "dpi@b": "vm", "dpi@c": "vm"}


def scaled_out(**stability):
    network = substrate(stability={"window": "5m", "minGainPercent": 0} | stability)
    return Simulation(network, template(versions=[VM]), source(100))


def reoptimizing(manifest, token):
    manifest["metadata"]["annotations"] = {"spring-operator.dev/reoptimize": token}
    return manifest


def test_unchanged_input_changes_nothing():
    cluster = scaled_out()
    before = copy.deepcopy(cluster.objects)
    assert cluster.wait(days=1).objects == before
    assert all(service.settled for service in cluster.plan.answer.problem.services)


def test_needed_changes_are_made_at_once():
    cluster = Simulation(substrate(window="1h"), template(versions=[VM]), source(10))
    assert placement(cluster.apply(source(100)).get()) == THREE


def test_a_saving_waits_for_the_window_while_sizes_follow_at_once():
    cluster = scaled_out().apply(source(10))
    assert placement(cluster.get()) == THREE
    assert cluster.get()["status"]["servedMbps"] == 10
    assert cluster.get()["status"]["pending"]["changes"] == 2
    assert cluster.plan.wake_at == cluster.now + timedelta(minutes=5)
    assert placement(cluster.wait(minutes=4).apply(source(11)).get()) == THREE
    assert placement(cluster.wait(minutes=1).get()) == ONE
    assert "pending" not in cluster.get()["status"]
    assert cluster.plan.wake_at is None


def test_the_window_starts_again_when_the_saving_stops_or_deepens():
    cluster = scaled_out().apply(source(10)).wait(minutes=4).apply(source(100))
    assert "pending" not in cluster.get()["status"]
    cluster.apply(source(50)).wait(minutes=4).apply(source(10))
    assert placement(cluster.wait(minutes=4).get()) == THREE
    assert placement(cluster.wait(minutes=1).get()) == ONE


def test_the_churn_budget_spreads_savings_over_hours_but_never_holds_what_is_needed():
    cluster = scaled_out(window="0s", churnBudgetPerHour=1).apply(source(10))
    assert len(placement(cluster.get())) == 2
    assert cluster.get()["status"]["pending"]["reason"] == "ChurnBudget"
    cluster.get().pop("status")  # the budget is remembered without it
    assert len(placement(cluster.wait(minutes=59).apply(source(9)).get())) == 2
    assert placement(cluster.wait(minutes=1).get()) == ONE
    assert placement(cluster.apply(source(100)).get()) == THREE


def test_the_budget_holds_if_the_search_finds_no_saving_that_fits(monkeypatch):
    missing_partial_savings(monkeypatch)
    cluster = scaled_out(window="0s", churnBudgetPerHour=1).apply(source(10))
    assert placement(cluster.get()) == THREE
    assert cluster.get()["status"]["pending"]["changes"] == 2


def test_a_pinned_service_only_grows():
    cluster = Simulation(substrate(), template(versions=[VM], pinned=True), source(10))
    assert placement(cluster.apply(source(100)).apply(source(1)).wait(days=1).get()) == THREE
    assert placement(cluster.apply(template(versions=[VM])).get()) == ONE


def test_a_paused_service_keeps_its_overlay_and_capacity():
    cluster = Simulation(substrate(), template(), source(100))
    spec = cluster.get()["spec"]
    assert condition(cluster.apply(template(paused=True)).get())["status"] == "True"
    cluster.apply(source(150), template("rival", [ACCELERATED], priority=9), source(5, "rival"))
    assert cluster.get()["spec"] == spec
    assert [condition(cluster.get())[f] for f in ("status", "reason")] == ["False", "Paused"]
    assert cluster.get(name="rival")["status"]["served"] == "0%"


def test_asking_to_reoptimise_skips_price_and_window_once():
    cluster = Simulation(substrate(window="1h"), template(), source(19)).apply(source(21))
    assert placement(cluster.get()) == ONE
    assert placement(cluster.apply(reoptimizing(template(), "1")).get()) == {"dpi@a": "accelerated"}
    assert placement(cluster.apply(source(19)).get()) == {"dpi@a": "accelerated"}
    assert placement(cluster.apply(reoptimizing(substrate(window="1h"), "x")).get()) == ONE


def test_a_change_to_one_service_or_an_unused_node_rewrites_no_other_overlay():
    cluster = Simulation(substrate(), template(), source(), template("other"), source(5, "other"))
    other = copy.deepcopy(cluster.get(name="other"))
    cluster.apply(source(12)).apply(substrate(nodes=[node("a", gpu=1), node("b", 2), node("c", 9)]))
    assert cluster.get(name="other") == other
    assert all(service.settled for service in cluster.reconcile().plan.answer.problem.services)


def test_instances_return_to_a_node_that_recovers():
    cluster = Simulation(substrate(), template(), source(100, node="b"))
    cluster.apply(substrate(nodes=[node("a", gpu=1, state="Down"), node("b", 2), node("c", 3)]))
    assert cluster.get()["status"]["served"] == "80%"
    assert placement(cluster.apply(substrate()).get())["dpi@a"] == "accelerated"


def test_a_deleted_services_capacity_goes_to_one_that_it_pays_for():
    cluster = Simulation(substrate(), template("big"), source(150, "big"), template(), source(40))
    assert placement(cluster.get()) == ONE
    assert placement(cluster.delete("ServiceTemplate", "big").get()) == {"dpi@a": "accelerated"}


def test_an_overlay_without_sources_goes_after_the_window():
    cluster = scaled_out().delete("SourceInstance", "web")
    assert placement(cluster.get()) == THREE
    assert cluster.wait(minutes=5).get() is None
    assert condition(cluster.get("ServiceTemplate"))["reason"] == "NoSources"


def test_the_status_tells_what_changed_and_why():
    status = Simulation(substrate(), template(), source(10)).apply(source(100)).get()["status"]
    changes = [(c["revision"], c["change"], c["version"], c["cause"]) for c in status["changes"]]
    assert changes == [
        (2, "switched", "accelerated", "the traffic changed"),
        (1, "added", "vm", "first placement"),
    ]
    assert (status["churn"], status["cost"], status["time"]) == (1, 10, 5)


def test_a_service_that_was_paused_catches_up_with_the_substrate():
    cluster = Simulation(substrate(), template(), source()).apply(template(paused=True))
    cluster.apply(substrate(nodes=[node("a", 1000), node("b", 2)]))
    assert placement(cluster.apply(template()).get()) == {"dpi@b": "vm"}


def test_capacity_that_a_service_leaves_for_another_substrate_is_used():
    gpu_only = [ACCELERATED]
    cluster = Simulation(substrate(), substrate("other"), template("x", gpu_only), source(5, "x"))
    assert cluster.apply(template(versions=gpu_only), source()).get()["status"]["served"] == "0%"
    cluster.apply(template("x", gpu_only, substrate="other")).reconcile()
    assert cluster.get()["status"]["served"] == "100%"


def test_a_broken_record_is_forgotten():
    cluster = scaled_out().apply(source(10))
    notes = cluster.get()["metadata"]["annotations"]
    notes["spring-operator.dev/record"] = notes["spring-operator.dev/record"].replace('Z"', '"')
    assert cluster.reconcile().get()["status"]["pending"]["changes"] == 2
