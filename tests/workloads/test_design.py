import json
import re

from hypothesis import given
from hypothesis import strategies as some

from spring_operator.snapshot.names import label_for
from spring_operator.workloads.render.requests import allocate
from tests.builders import VM, source, substrate, template
from tests.workloads.builders import POD


@given(some.lists(some.tuples(some.text(max_size=300), some.text(max_size=300)), unique=True))
def test_names_are_valid_and_distinct(parts):
    names = {label_for(*pair) for pair in [*parts, ("a-b", "c" * 99), ("a", "b-" + "c" * 99)]}
    assert len(names) == len(parts) + 2
    assert all(re.fullmatch(r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?", name) for name in names)


amounts = some.dictionaries(
    some.sampled_from("abcd"), some.integers(1, 9000).map(lambda n: n / 1000)
)


@given(amounts, amounts, some.floats(0, 5), some.sampled_from([1, 1, 7]))
def test_requests_cover_the_needs_fit_the_node_and_then_stay(needs, current, spare, count):
    replicas = {"a": count, "b": 1, "c": count, "d": 1}
    capacity = sum(need * replicas[name] for name, need in needs.items()) + spare
    requests = allocate("cpu", capacity, needs, current, replicas)
    assert all(requests[name] >= need - 1e-9 for name, need in needs.items())
    assert sum(request * replicas[name] for name, request in requests.items()) <= capacity + 1e-5
    assert allocate("cpu", capacity, needs, requests, replicas) == requests


def test_a_load_that_wobbles_around_a_step_changes_the_request_once():
    requests, seen = {}, []
    for need in (1.9, 2.1, 1.9, 2.1, 1.6, 0.5):
        requests = allocate("cpu", 16, {"x": need}, requests, {"x": 1})
        seen.append(requests["x"])
    assert seen == [2, 2.5, 2.5, 2.5, 2.5, 0.5]


def test_a_placeholder_is_not_deployed_and_its_upstream_points_past_it(springctl):
    components = [
        {"name": "users", "role": "Source"},
        {"name": "choice", "role": "Ingress"},
        {"name": "dpi", "versions": [VM | {"podTemplate": POD}]},
    ]
    arcs = [{"from": "users", "to": "choice"}, {"from": "choice", "to": "dpi"}]
    inputs = [substrate(), template(components=components, arcs=arcs), source(50)]
    items = json.loads(springctl("plan", "--workloads", "-ojson", objects=inputs).stdout)["items"]
    files = [
        json.loads(item["data"]["next-hops.json"]) for item in items if item["kind"] == "ConfigMap"
    ]
    assert [file["component"] for file in files] == ["users", "dpi", "dpi"]
    hops = [
        (h["component"], h["weight"], h["path"], h["port"]) for h in files[0]["outputs"][0]["hops"]
    ]
    assert hops == [("dpi", 0.8, ["a"], 80), ("dpi", 0.2, ["a", "b"], 80)]


def test_plan_applies_the_installers_policy(springctl):
    inputs = [
        substrate(),
        template(versions=[VM | {"podTemplate": {"spec": POD["spec"] | {"hostPID": True}}}]),
        source(),
    ]
    assert "spec.hostPID" in springctl("plan", "--workloads", objects=inputs, status=2).stderr
    assert (
        "hostPID: true"
        in springctl("plan", "--workloads", "--allow=host", "-oyaml", objects=inputs).stdout
    )
