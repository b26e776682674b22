import pytest

from spring_operator.resources.schema import limits
from tests.builders import (
    ACCELERATED,
    VM,
    condition,
    link,
    node,
    placement,
    source,
    substrate,
    template,
)
from tests.planning.simulation import Simulation

USERS, DPI = template()["spec"]["components"]
ARC = {"from": "users", "to": "dpi"}


def levels(*tops):
    return [VM | {"levels": [{"upToMbps": top} if top else {} for top in tops]}]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"arcs": [ARC, {"from": "dpi", "to": "dpi"}]}, "spec.arcs: dpi -> dpi is a cycle; remove"),
        (
            {"arcs": [{"from": "users", "to": "dip"}]},
            "spec.arcs[0].to: there is no component 'dip'",
        ),
        ({"arcs": [ARC, ARC]}, "spec.arcs[1]: repeats"),
        ({"arcs": []}, "spec.components[1]: no arc leads to 'dpi'"),
        ({"arcs": [ARC, {"from": "dpi", "to": "users"}]}, "has no input"),
        (
            {"arcs": [ARC | {"rate": {"perMbpsOf": {"x": 1}}}]},
            "rate.perMbpsOf.x: there is no input",
        ),
        ({"arcs": [ARC | {"maxDelayMs": float("nan")}]}, "maxDelayMs: must be a finite number"),
        ({"components": [USERS, USERS | {"name": "dpi"}]}, "exactly one component the role Source"),
        ({"components": [USERS, {"name": "dpi", "role": "Fixed", "nodes": ["z"]}]}, "no node 'z'"),
        ({"versions": levels(9, 5)}, "levels[1].upToMbps: must be above 9"),
        ({"versions": levels(None, 5)}, "levels[0].upToMbps: only the last level"),
        ({"versions": [VM, VM]}, "2 entries are named 'vm'"),
        ({"versions": levels(*range(1, 99))}, "has 98 entries; the limit is 64"),
        ({"substrate": "nowhere"}, "spec.substrate: there is no Substrate 'nowhere'"),
    ],
)
def test_a_bad_edit_keeps_the_last_good_overlay_and_its_capacity(edit, words):
    cluster = Simulation(substrate(), template(), source(100))
    spec = cluster.get()["spec"]
    cluster.apply(template(**edit), template("other"), source(30, "other"))
    assert words in condition(cluster.get("ServiceTemplate"))["message"]
    assert cluster.get()["spec"] == spec
    assert "last good Overlay is kept" in condition(cluster.get())["message"]
    assert placement(cluster.get(name="other")) == {"dpi@a": "vm"}


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"links": [link("a", "z")]}, "spec.links[0].to: there is no node 'z'"),
        ({"links": [link("a", "b"), link("b", "a")]}, "links[0] already joins"),
        ({"links": [link("a", "a")]}, "to itself"),
        ({"nodes": [node("a"), node("a")]}, "2 entries are named 'a'"),
        ({"nodes": [node("a", cpu="4 cores")]}, "capacity.cpu: '4 cores' is not an amount"),
    ],
)
def test_an_invalid_substrate_keeps_its_overlays(edit, words):
    cluster = Simulation(substrate(), template(), source()).apply(substrate(**edit))
    assert words in condition(cluster.get("Substrate", "net"))["message"]
    assert condition(cluster.get(), "Stalled")["reason"] == "SubstrateInvalid"
    assert placement(cluster.get()) == {"dpi@a": "vm"}


def test_a_source_on_an_unknown_node_is_left_out():
    cluster = Simulation(substrate(), template(), source(), source(node="z", name="lost"))
    assert "spec.node" in condition(cluster.get("SourceInstance", "lost"))["message"]
    assert condition(cluster.get())["status"] == "True"
    cluster.delete("SourceInstance", "web")
    assert condition(cluster.get("ServiceTemplate"))["reason"] == "SourcesInvalid"


def test_tenants_get_an_overlay_each_and_sources_on_a_node_add_up():
    sources = source(3), source(4, name="more"), source(5, name="acme", tenant="acme")
    cluster = Simulation(substrate(), template(), *sources)
    assert [cluster.get(name=n)["status"]["servedMbps"] for n in ("web", "web.acme")] == [7, 5]


def test_two_services_cannot_share_an_overlay_name():
    cluster = Simulation(substrate(), template(), source(tenant="acme"))
    cluster.apply(template("web.acme"), source(5, "web.acme"))
    assert cluster.get(name="web.acme")["spec"]["tenant"] == "acme"
    assert condition(cluster.get("ServiceTemplate", "web.acme"))["reason"] == "NameConflict"


def test_memory_is_in_quantities_and_priced_per_gib():
    memory = {
        "name": "vm",
        "levels": [{"demand": {"memory": {"base": "512Mi"}, "cpu": {"base": "250m"}}}],
    }
    site = {"name": "a", "capacity": {"memory": "1Gi", "cpu": 0.5}, "cost": {"memory": 4, "cpu": 4}}
    overlay = Simulation(substrate(nodes=[site]), template(versions=[memory]), source()).get()
    assert overlay["spec"]["instances"][1]["resources"] == {"memory": 2**29, "cpu": 0.25}
    assert overlay["status"]["cost"] == 3


def test_a_template_can_move_to_another_substrate():
    cluster = Simulation(substrate(), substrate("far", [node("a", 5)]), template(), source())
    overlay = cluster.apply(template(substrate="far")).get()
    assert (overlay["spec"]["substrate"], overlay["status"]["cost"]) == ("far", 10)


@pytest.mark.parametrize(
    ("access", "reason", "victim_keeps"),
    [
        ({}, "Unserved", "100%"),
        ({"namespaces": ["default"]}, "NamespaceNotAllowed", "100%"),
        ({"priorityNamespaces": ["blue"]}, "PriorityNotAllowed", "100%"),
        ({"priorityNamespaces": ["red"]}, "Served", "0%"),
    ],
)
def test_the_substrates_owner_decides_who_may_use_it_and_preempt(access, reason, victim_keeps):
    cluster = Simulation(substrate(access=access), template(versions=[ACCELERATED]), source())
    cluster.apply(
        template("vip", [ACCELERATED], "red", priority=5), source(5, "vip", namespace="red")
    )
    assert condition(cluster.get("ServiceTemplate", "vip", "red"))["reason"] == reason
    assert cluster.get()["status"]["served"] == victim_keeps


@pytest.mark.parametrize(("limit", "value"), [("SOURCES_PER_OVERLAY", 2), ("OVERLAY_BYTES", 400)])
def test_a_service_beyond_a_limit_is_refused_and_the_others_go_on(monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    sources = [source(30, "big", at, f"big-{at}") for at in "abc"]
    cluster = Simulation(substrate(), template("big"), *sources, template(), source(100))
    assert condition(cluster.reconcile().get("ServiceTemplate", "big"))["reason"] == "TooLarge"
    assert cluster.plan.answer.problem.services[0].settled
    assert placement(cluster.get()) == {"dpi@a": "accelerated"}
