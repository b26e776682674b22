"""`survives` in the operator's planning, and in what the commands say of it."""

import json

import pytest

from testbed.outage import chain_in_the_west
from testbed.traffic import ZONE
from tests.builders import (
    ACCELERATED,
    VM,
    condition,
    link,
    machine,
    manifest,
    node,
    placement,
    source,
    substrate,
    template,
)
from tests.planning.discovered import Cluster
from tests.planning.simulation import Simulation
from tests.workloads import builders, memory

WEB = template(versions=[VM], survives="NodeFailure")


def star(*down, gpu=0, **spec):
    """The source is on `a`, which runs nothing. Its neighbours are dearer from b to e."""
    states = {name: "Down" if name in down else "Ready" for name in "bcde"}
    nodes = [node(name, price, gpu, state=states[name]) for price, name in enumerate("bcde", 1)]
    links = [link("a", name) for name in "bcde"]
    return substrate(nodes=[node("a", cpu=0), *nodes], links=links, **spec)


def test_the_overlay_has_the_standby_and_its_reserve_and_then_stays():
    run = Simulation(star(), WEB, source(30))
    overlay = run.get()
    standby = {"component": "dpi", "node": "c", "version": "vm", "loadMbps": 0}
    assert overlay["spec"]["instances"][2] == standby | {
        "reservedMbps": 30,
        "resources": {"cpu": 4},
    }
    assert [edge.get("standby") for edge in overlay["spec"]["edges"]] == [None, True]
    for kind in ("Overlay", "ServiceTemplate"):
        assert condition(run.get(kind), "Protected")["status"] == "True"
    assert run.wait(hours=1).get() == overlay
    assert run.plan.answer.is_all_settled


def test_a_template_without_survives_says_nothing_of_protection():
    overlay = Simulation(star(), template(), source(30)).get()
    assert not condition(overlay, "Protected")
    assert "unprotectedNodes" not in overlay["status"]


def test_neither_the_window_nor_pinning_delays_protection():
    stability = {"window": "1h", "churnBudgetPerHour": 0}
    run = Simulation(star(stability=stability), template(versions=[VM], pinned=True), source(30))
    run.apply(template(versions=[VM], pinned=True, survives="NodeFailure"))
    assert list(placement(run.get())) == ["dpi@b", "dpi@c"]
    run.apply(WEB).apply(star("b", stability=stability))
    assert list(placement(run.get())) == ["dpi@c", "dpi@d"]
    assert "pending" not in run.get()["status"]


@pytest.mark.parametrize("mode", ["Greedy", "Auto", "Exact"])
@pytest.mark.parametrize(
    "fault",
    [{"ready": ("Unknown", "2029-01-01T00:00:00Z")}, {"taints": ["NoExecute"]}, {"cordoned": True}],
)
def test_the_chain_that_took_over_stays_active_and_the_new_one_stands_by(mode, fault):
    network, web, users = (each["spec"] for each in chain_in_the_west(survives="NodeFailure"))
    network |= {"nodesFrom": network["nodesFrom"] | {"scheduling": True}, "solver": {"mode": mode}}
    run = Cluster(
        manifest("Substrate", "net", network),
        manifest("ServiceTemplate", "web", web | {"substrate": "net"}),
        manifest("SourceInstance", "web", users),
        *(machine(zone, **{ZONE: zone}) for zone in ("west", "north", "east")),
        deploys=True,
    )

    def active_and_standby():
        edges = run.get()["spec"]["edges"]
        return [{e["path"][-1] for e in edges if e.get("standby") == flag} for flag in (None, True)]

    assert active_and_standby() == [{"west"}, {"north"}]
    run.get("Substrate", "net")["status"]["cordoned"] = ["west"] if "cordoned" in fault else []
    run.apply(machine("west", **fault, **{ZONE: "west"}))
    assert active_and_standby() == [{"north"}, {"east"}]
    run.wait(hours=1)
    assert active_and_standby() == [{"north"}, {"east"}]


def test_a_standby_that_is_no_longer_needed_waits_for_the_window():
    run = Simulation(star(stability={"window": "5m", "minGainPercent": 5}), WEB, source(70))
    assert len(placement(run.get())) == 3
    assert len(placement(run.apply(source(10)).get())) == 3
    assert run.get()["status"]["unprotectedNodes"] == 0
    assert list(placement(run.wait(minutes=5).get())) == ["dpi@b", "dpi@c"]


def test_an_exposed_service_is_served_says_why_and_takes_room_when_it_comes_free():
    services = (
        template(versions=[ACCELERATED], survives="NodeFailure"),
        template("other", [ACCELERATED]),
    )
    run = Simulation(star("d", "e", gpu=1), *services, source(30), source(30, "other"))
    overlay = run.get()
    assert (condition(overlay)["reason"], condition(overlay, "Protected")["reason"]) == (
        "Served",
        "Unprotected",
    )
    assert (
        "not enough gpu for a standby dpi"
        in condition(run.get("ServiceTemplate"), "Protected")["message"]
    )
    assert [(u["limit"], u["rateMbps"]) for u in overlay["status"]["unprotected"]] == [
        ("Resource", 30)
    ]
    assert run.reconcile().plan.answer.is_all_settled
    run.apply(template("other", [VM]))
    assert run.get()["status"]["unprotectedNodes"] == 0


def test_a_plan_is_not_protection_until_the_pods_run():
    pod = {"spec": {"containers": [{"name": "main", "image": "dpi"}]}}
    service = template(versions=[VM | {"podTemplate": pod}], survives="NodeFailure")
    run = Simulation(star(), service, source(30), deploys=True)

    def reason_with(**available):
        pod = {"name": "pod", "component": "dpi", "version": "vm", "state": "Progressing"}
        report = {"observedGeneration": 1, "template": "", "reason": "", "message": ""}
        instances = [pod | {"node": name, "available": is_up} for name, is_up in available.items()]
        run.get()["status"]["workloads"] = report | {"available": "", "instances": instances}
        return condition(run.reconcile().get(), "Protected")["reason"]

    assert condition(run.get(), "Protected")["reason"] == "Deploying"
    assert reason_with() == reason_with(b=True, d=True) == "Deploying"
    assert reason_with(b=True, c=False) == "NotRunning"
    assert reason_with(b=True, c=True) == "Protected"


def test_an_entry_with_two_machines_at_home_is_routed_to_a_standby_elsewhere():
    grouped = builders.network("ac", cpu=8, a={"nodeSelector": {"site": "a"}})
    machines = (memory.named(name, site="a") for name in "ab")
    cluster = memory.Cluster(*machines, grouped, builders.direct(survives="NodeFailure"), source(5))
    cluster.run(60)
    assert cluster.routes("web-entry") == "server@a, else server@c"
    assert condition(cluster.get(), "Protected")["status"] == "True"


def test_plan_explain_and_draw_show_standbys_and_what_is_exposed(springctl, tmp_path):
    objects = [star(), WEB, source(30)]
    assert "RESERVED" in springctl("plan", "--solver=greedy", objects=objects).stdout
    text = springctl("explain", "web", "--solver=greedy", objects=objects).stdout
    assert "users on a falls back on dpi on c" in text
    assert "dpi on c: 0 Mbit/s, ready for 30" in text
    springctl("draw", "-o", tmp_path / "web.svg", "--solver=greedy", objects=objects)
    assert "users to dpi: standby" in (picture := (tmp_path / "web.svg").read_text())
    assert picture.count('stroke-dasharray="3 3"') == 2, "the route, and its legend"

    tight = [star("d", "e"), WEB, source(30)]
    text = springctl("explain", "web", "--solver=greedy", objects=tight).stdout
    assert "without it the failure of c would not be survived" in text
    exposed = [star("c", "d", "e"), WEB, source(30)]
    assert "not survive the failure of b" in springctl("plan", objects=exposed).stderr
    found = json.loads(
        springctl("explain", "web", "-ojson", "--solver=greedy", objects=exposed).stdout
    )
    assert [part["node"] for part in found["unprotected"]] == ["b"]
