from spring_operator.snapshot.record import REOPTIMIZE
from tests.builders import VM, condition, node, replicas, source, substrate, template
from tests.planning.simulation import Simulation

MANY = template(versions=[VM | {"maxReplicas": 50}])


def zone(mbps, cpu=500):
    return Simulation(substrate(nodes=[node("a", cpu=cpu)], window="5m"), MANY, source(mbps))


def count(simulation):
    return replicas(simulation.get())["dpi@a"]


def test_more_come_at_once_and_are_no_churn():
    simulation = zone(10).apply(source(1000))
    status = simulation.get()["status"]
    assert (count(simulation), status["replicas"], status["churn"]) == (25, 25, 0)
    assert status["placement"][0]["replicas"] == [25]
    assert (status["instances"], status["cost"]) == (1, 125)


def test_fewer_wait_for_the_window_at_the_size_that_the_load_gives():
    simulation = zone(1000).apply(source(100))
    status = simulation.get()["status"]
    assert (count(simulation), status["cost"]) == (25, 35)
    assert status["pendingReplicas"] == {"replicas": 22, "until": "2030-01-01T00:05:00Z"}
    assert simulation.plan.wake_at.minute == 5
    before = simulation.get()
    assert simulation.wait(seconds=299).get() == before
    assert count(simulation.wait(seconds=1)) == 3
    assert "pendingReplicas" not in simulation.get()["status"]
    assert simulation.plan.wake_at is None


def test_each_replica_goes_one_window_after_it_was_last_needed():
    simulation, seen = zone(1000), []
    for mbps in (800, 400, 600, 200, 200, 200, 200, 200, 200):
        seen.append(count(simulation.apply(source(mbps))))
        simulation.wait(minutes=1)
    assert seen == [25, 25, 25, 25, 25, 20, 15, 15, 5]


def test_a_rise_to_the_old_count_ends_the_wait():
    simulation = zone(1000).apply(source(100)).wait(minutes=4).apply(source(1000))
    assert count(simulation.apply(source(100)).wait(minutes=4)) == 25


def test_waiting_replicas_give_way_to_traffic_and_to_a_lower_maximum():
    simulation = zone(1000, cpu=125).apply(source(100))
    simulation.apply(template("other", MANY["spec"]["components"][1]["versions"]))
    simulation.apply(source(800, "other"))
    assert condition(simulation.get(name="other"))["reason"] == "Served"
    assert count(simulation) == 15  # 25 CPUs are left, and its load takes 10
    assert count(simulation.apply(template(versions=[VM | {"maxReplicas": 7}]))) == 7


def test_reoptimising_does_not_wait():
    simulation = zone(1000).apply(source(100))
    asked = MANY | {"metadata": MANY["metadata"] | {"annotations": {REOPTIMIZE: "1"}}}
    assert count(simulation.apply(asked)) == 3
