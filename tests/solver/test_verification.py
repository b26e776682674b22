"""The verifier must notice each broken rule."""

from dataclasses import replace

import pytest

from spring_solver import (
    Arc,
    Component,
    Edge,
    Instance,
    NodeState,
    Overlay,
    Problem,
    Role,
    Template,
    verify,
)
from tests.solver.problems import USERS, VM, dpi, line, node, service

SOURCE = Instance("users", "a", 10)
DPI = Instance("dpi", "b", 10, "vm", {"cpu": 2})
EDGE = Edge("users", "dpi", "users", 10, ("a", "b"))


def violations(instances=(SOURCE, DPI), edges=(EDGE,), substrate=None, template=None, mbps=10):
    problem = Problem(substrate or line(), [service(mbps, template)])
    return "; ".join(verify(problem, {"web": Overlay(instances, edges)}))


def test_a_valid_overlay_passes():
    assert violations() == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"instances": [SOURCE, DPI, DPI]}, "two instances"),
        ({"instances": [SOURCE]}, "lacks an instance"),
        ({"instances": [SOURCE, replace(DPI, load_mbps=9)]}, "edges do not bring"),
        ({"instances": [SOURCE, replace(DPI, resources={"cpu": 1.9})]}, "no level gives"),
        ({"instances": [SOURCE, replace(DPI, version="fpga")]}, "no known version"),
        ({"instances": [SOURCE, DPI, Instance("dpi", "c", 0, "vm", {"cpu": 1})]}, "new and idle"),
        ({"instances": [replace(SOURCE, load_mbps=9), DPI]}, "does not send what its arcs give"),
        ({"edges": [replace(EDGE, input="other")]}, "no arc"),
        ({"edges": [replace(EDGE, path=("a", "c", "b"))]}, "missing or down"),
        ({"edges": [replace(EDGE, path=("a", "b", "a", "b"))]}, "loop"),
        ({"edges": [replace(EDGE, rate_mbps=float("nan"))]}, "negative"),
        ({"mbps": 9}, "more than its sources ask"),
        ({"template": dpi(delay=0.5)}, "above its bound"),
        ({"template": dpi(replace(VM, node_selector={"a": "b"}))}, "node selector"),
        ({"substrate": line(mbps=9)}, "above its bandwidth"),
        ({"substrate": line(node("a"), node("b", cpu=1.9))}, "above its cpu capacity"),
        ({"substrate": line(node("a"), node("b", state=NodeState.CORDONED))}, "Cordoned"),
        ({"substrate": line(node("a"), node("b", state=NodeState.DOWN))}, "missing or down"),
    ],
)
def test_a_broken_rule_is_named(change, words):
    assert words in violations(**change)


def test_an_ingress_may_not_split_over_branches():
    sinks = [Component(name, role=Role.FIXED, nodes=["a"]) for name in "xy"]
    arcs = [Arc("users", "choice"), Arc("choice", "x"), Arc("choice", "y")]
    template = Template([USERS, Component("choice", role=Role.INGRESS), *sinks], arcs)
    loads = {"users": 10, "choice": 10, "x": 5, "y": 5}
    instances = [Instance(name, "a", load) for name, load in loads.items()]
    edges = [Edge(*arc.key, loads[arc.head], ("a",)) for arc in arcs]
    assert "exactly one arc" in violations(instances, edges, template=template)
