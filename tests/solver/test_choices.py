"""What every solver must decide on problems that can be checked by hand."""

from dataclasses import replace

import pytest

from spring_solver import (
    Arc,
    Component,
    InvalidProblemError,
    Level,
    Limit,
    Linear,
    Link,
    Node,
    NodeState,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Terms,
    Version,
    solve,
)
from tests.solver.problems import (
    ACCELERATED,
    MODES,
    USERS,
    VM,
    dpi,
    line,
    node,
    placed,
    served,
    service,
)


@pytest.fixture(params=MODES)
def run(request):
    def run(*services, substrate=None, **fields):
        return solve(Problem(substrate or line(), services, **fields), request.param, iterations=6)

    return run


def test_switches_to_the_accelerator_as_load_rises_and_back(run):
    previous, seen = None, []
    for mbps in (10, 100, 2):
        solution = run(service(mbps, previous=previous))
        previous = solution.overlays["web"]
        seen.append(placed(solution))
    assert seen == [{"dpi@a": "vm"}, {"dpi@a": "accelerated"}, {"dpi@a": "vm"}]


def test_terms_are_those_of_the_sizes_and_paths(run):
    solution = run(service(10, at="c"))
    assert solution.terms["web"] == Terms(cost=2, time=4, traffic=20, churn=1)
    assert solution.overlays["web"].edges[0].path == ("c", "b", "a")


def test_scales_out_above_the_last_level_and_in_again(run):
    wide = run(service(100, dpi(VM)))
    narrow = run(service(30, dpi(VM), previous=wide.overlays["web"]), min_gain_percent=0)
    assert [i.load_mbps for i in wide.overlays["web"].instances] == [100, 40, 40, 20]
    assert placed(narrow) == {"dpi@a": "vm"}


def test_the_branch_switches_with_load(run):
    components = [
        USERS,
        Component("choice", role=Role.INGRESS),
        Component("light", [VM]),
        Component("heavy", [ACCELERATED]),
    ]
    arcs = [Arc("users", "choice"), Arc("choice", "light"), Arc("choice", "heavy")]
    low = run(service(10, Template(components, arcs)))
    high = run(
        service(100, Template(components, arcs), previous=low.overlays["web"]), min_gain_percent=0
    )
    assert (placed(low), placed(high)) == ({"light@a": "vm"}, {"heavy@a": "accelerated"})


def test_inputs_have_their_own_slopes_and_fixed_components_forward(run):
    logger = Version("vm", [Level({"cpu": Linear(1, 0.1, {"audit": 1})})])
    components = [
        USERS,
        Component("origin", role=Role.FIXED, nodes=["c"]),
        Component("log", [logger]),
    ]
    arcs = [
        Arc("users", "origin"),
        Arc("users", "log"),
        Arc("origin", "log", Linear(2, 0.5), input="audit"),
    ]
    log = run(service(10, Template(components, arcs))).overlays["web"].instances[-1]
    assert (log.component, log.load_mbps, log.resources) == ("log", 17, {"cpu": 1 + 1 + 7})


def test_splits_traffic_over_paths_when_one_link_is_too_small(run):
    nodes = [node("a", cpu=0), node("b", cpu=0), node("c")]
    triangle = Substrate(nodes, [Link("a", "c", 6, 1), Link("a", "b", 9, 1), Link("b", "c", 9, 1)])
    edges = run(service(10, dpi(VM)), substrate=triangle).overlays["web"].edges
    assert {edge.path: edge.rate_mbps for edge in edges} == {("a", "c"): 6, ("a", "b", "c"): 4}


@pytest.mark.parametrize(
    ("state", "runs_already", "expected"),
    [
        (NodeState.CORDONED, True, "a"),
        (NodeState.CORDONED, False, "b"),
        (NodeState.DRAINING, True, "b"),
        (NodeState.DOWN, True, "b"),
    ],
)
def test_node_states(run, state, runs_already, expected):
    previous = run(service(10, at="b")).overlays["web"] if runs_already else None
    substrate = line(node("a", state=state), node("b", price=2))
    assert placed(run(service(10, at="b", previous=previous), substrate=substrate)) == {
        f"dpi@{expected}": "vm"
    }


def test_selectors_and_delay_bounds_confine_placement(run):
    substrate = line(node("a"), node("b", 2, labels={"eu": "yes"}), node("c", 3))
    selective = dpi(replace(VM, node_selector={"eu": "yes"}))
    assert placed(run(service(10, selective), substrate=substrate)) == {"dpi@b": "vm"}
    assert placed(run(service(10, dpi(VM, delay=1), at="c"))) == {"dpi@b": "vm"}


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ([Terms(cost=1), Terms(time=1)], {"dpi@a": "vm"}),
        ([Terms(time=1), Terms(cost=1)], {"dpi@a": "accelerated"}),
        ([Terms(traffic=1), Terms(cost=1)], {"dpi@c": "vm"}),
        ([Terms(churn=1), Terms(cost=1)], {"dpi@b": "vm"}),
    ],
)
def test_the_first_tier_decides_before_the_second(run, objective, expected):
    on_b = run(service(10, dpi(VM, delay=1), at="c")).overlays["web"]
    solution = run(service(10, at="c", previous=on_b), objective=objective, min_gain_percent=0)
    assert placed(solution) == expected


def test_a_later_tier_breaks_a_tie(run):
    level = line(node("a"), node("b"), node("c"))
    assert placed(run(service(10, at="c"), substrate=level)) == {"dpi@c": "vm"}


def test_weights_scale_one_services_terms(run):
    hurried = service(10, weights=Terms(cost=1, time=10, traffic=1, churn=1))
    assert placed(run(hurried)) == {"dpi@a": "accelerated"}


def test_does_not_flap_while_a_rate_wobbles_around_the_break_even(run):
    def changes(min_gain_percent):
        previous, churn = run(service(19)).overlays["web"], 0
        for mbps in (21, 19, 22, 18, 21):
            solution = run(service(mbps, previous=previous), min_gain_percent=min_gain_percent)
            previous, churn = solution.overlays["web"], churn + solution.terms["web"].churn
        return churn

    assert (changes(25), changes(0)) == (0, 5)


def test_does_not_flap_while_a_rate_wobbles_around_a_level_boundary(run):
    substrate, previous, churn = line(node("a"), node("b")), None, []
    for mbps in (39, 41, 39, 42, 38, 41):
        solution = run(service(mbps, dpi(VM), previous=previous), substrate=substrate)
        previous = solution.overlays["web"]
        churn.append(solution.terms["web"].churn)
    assert churn == [1, 1, 0, 0, 0, 0]


def test_max_churn_forbids_savings_but_not_serving(run):
    previous = run(service(10)).overlays["web"]
    assert placed(run(service(40, previous=previous, max_churn=0))) == {"dpi@a": "vm"}
    assert served(run(service(100, previous=previous, max_churn=0))) == 100


class TestScarceGpu:
    GPU_ONLY = dpi(ACCELERATED)

    def holder(self, run, **fields):
        old = service(50, self.GPU_ONLY, "old", **fields)
        return replace(old, previous=run(old).overlays["old"], settled=True)

    def test_goes_to_the_higher_priority(self, run):
        solution = run(self.holder(run), service(20, self.GPU_ONLY, priority=1))
        assert (served(solution, "old"), served(solution)) == (0, 20)

    def test_is_not_taken_for_an_equal_priority_with_more_traffic(self, run):
        solution = run(self.holder(run), service(150, self.GPU_ONLY))
        assert (served(solution, "old"), served(solution)) == (50, 0)

    @pytest.mark.parametrize("is_privileged", [False, True])
    def test_is_taken_from_another_group_only_with_privilege(self, run, is_privileged):
        rival = service(20, self.GPU_ONLY, priority=1, preempts_any_group=is_privileged)
        assert served(run(self.holder(run, group="other"), rival)) == 20 * is_privileged

    def test_is_given_up_by_a_service_that_can_do_without(self, run):
        old = service(30, name="old")
        old = replace(old, previous=run(old).overlays["old"], settled=True)
        solution = run(old, service(20, self.GPU_ONLY))
        assert (placed(solution, "old"), served(solution)) == ({"dpi@a": "vm"}, 20)

    def test_stays_with_a_reserved_overlay(self, run):
        assert served(run(service(20, self.GPU_ONLY), reserved=[self.holder(run).previous])) == 0


@pytest.mark.parametrize(
    ("substrate", "template", "mbps", "limit", "words"),
    [
        (line(node("a", cpu=2)), dpi(VM), 10, Limit.RESOURCE, "not enough cpu for dpi"),
        (line(node("a", cpu=0), node("b"), mbps=25), dpi(VM), 25, Limit.LINK, "link a -> b"),
        (line(node("a")), dpi(VM), 40, Limit.LEVEL, "last level"),
        (
            line(node("a", state=NodeState.DRAINING), node("b")),
            dpi(delay=0.5),
            0,
            Limit.DELAY,
            "0.5 ms on users -> dpi",
        ),
        (line(), dpi(replace(VM, node_selector={"x": "y"})), 0, Limit.PLACEMENT, "nodeSelector"),
        (line(node("a", state=NodeState.DOWN)), dpi(), 0, Limit.NODE_DOWN, "a is Down"),
    ],
)
def test_serves_what_fits_and_names_what_binds(run, substrate, template, mbps, limit, words):
    solution = run(service(60, template), substrate=substrate)
    (shortfall,) = solution.shortfalls["web"]
    assert (served(solution), shortfall.mbps, shortfall.limit) == (mbps, 60 - mbps, limit)
    assert words in shortfall.message


def test_extreme_magnitudes_side_by_side(run):
    demand = {"cpu": Linear(0.001, 1e-5), "memory": Linear(2**30, 2**20)}
    nodes = [
        Node(name, {"cpu": 2, "memory": 2**37}, {"cpu": 1, "memory": 2**-30}) for name in "abc"
    ]
    substrate = Substrate(nodes, [Link("a", "b", 100_000, 1), Link("b", "c", 100_000, 1)])
    template = dpi(Version("vm", [Level(demand)]), delay=1)
    solution = run(Service("web", template, {"a": 0.1, "c": 99_000}), substrate=substrate)
    assert solution.overlays["web"].entering == {"a": 0.1, "c": 99_000}
    assert solution.objective[0] <= 2 * 1.001 + 99_000.1 * (1e-5 + 2**-10) + 1e-6


@pytest.mark.parametrize(
    ("substrate", "mbps", "limit"),
    [
        (line(node("a", cpu=11), node("b", cpu=21), mbps=1e5), 300, Limit.RESOURCE),
        (line(node("a", cpu=0), node("b", cpu=1e9), mbps=20), 20, Limit.LINK),
    ],
)
def test_a_huge_rate_gets_what_fits(run, substrate, mbps, limit):
    template = dpi(Version("vm", [Level({"cpu": Linear(1, 0.1)})]))
    solution = run(service(1e12, template), substrate=substrate)
    (shortfall,) = solution.shortfalls["web"]
    assert (served(solution), shortfall.limit) == (pytest.approx(mbps), limit)
    assert shortfall.mbps == pytest.approx(1e12)


def test_a_huge_rate_that_fits_is_served_in_full(run):
    template = dpi(Version("vm", [Level({"cpu": Linear(1)})]))
    assert served(run(service(1e12, template))) == 1e12


def test_an_invalid_problem_is_refused_with_every_error(run):
    with pytest.raises(InvalidProblemError) as refusal:
        run(service(float("nan"), at="z"))
    assert [error.field for error in refusal.value.flaws] == ["web: sources"] * 2


def test_a_settled_service_that_is_displaced_makes_room_in_turn():
    substrate = line(node("a", cpu=5), node("b", cpu=5))
    middle = service(40, dpi(VM), "middle", priority=1)
    low = service(40, dpi(VM, delay=0), "low", at="b")
    before = solve(Problem(substrate, [middle, low]), "greedy").overlays
    settled = [replace(each, previous=before[each.name], settled=True) for each in (middle, low)]
    high = service(40, dpi(VM, delay=0), "high", priority=2)
    solution = solve(Problem(substrate, [high, *settled]), "greedy")
    assert [served(solution, name) for name in ("high", "middle", "low")] == [40, 40, 0]


def test_a_rival_that_is_displaced_after_its_turn_is_placed_afresh():
    """Following its old edge would leave 11 Mbit/s on `a`, in a second instance."""
    substrate = line(node("a", cpu=7), node("b", 1.1))
    rival = service(40, dpi(VM), "rival", priority=1)
    before = solve(Problem(substrate, [rival]), "greedy").overlays["rival"]
    services = [replace(rival, previous=before, settled=True), service(39, dpi(VM, delay=0))]
    solution = solve(Problem(substrate, services, min_gain_percent=0), "greedy")
    assert (served(solution), placed(solution, "rival")) == (39, {"dpi@b": "vm"})
