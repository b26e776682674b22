from tests.builders import VM, link, machine, node, source, substrate, template
from tests.planning.discovered import Cluster, from_machines
from tests.planning.simulation import Simulation


def test_a_changed_price_plans_again():
    def network(**price):
        return substrate(nodes=[node("a", cpu=0), node("b")], links=[link("a", "b", **price)])

    cluster = Simulation(network(), template(versions=[VM]), source(10))
    assert cluster.get()["status"]["cost"] == 2
    assert cluster.apply(network(costPerMbps=0.5)).plan.answer.has_solved
    assert cluster.get()["status"]["cost"] == 7
    assert not cluster.reconcile().plan.answer.has_solved


def test_a_mesh_prices_the_pairs_that_no_declared_link_joins():
    network = from_machines(mesh={"costPerMbps": 0.25})
    network["spec"]["links"] = [link("a", "b")]
    cluster = Cluster(network, *map(machine, "abc"), template(), source(10))
    planned = cluster.plan.answer.problem.substrate
    assert [planned.price_of(tuple(pair)) for pair in ("ab", "ac", "cb")] == [0, 0.25, 0.25]
