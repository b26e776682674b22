"""More new services than one plan has time for are placed in batches."""

from collections import Counter

import pytest

from spring_operator.controller.plans import incremental, newcomers
from tests.builders import VM, condition, source, template
from tests.planning.solvers import cutting_short
from tests.planning.world import NODES, World, line, services_read


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """With the default time limit, more than five are too many, and a batch has five."""
    monkeypatch.setattr(newcomers, "_MOST_AT_ONCE", 1)
    monkeypatch.setattr(newcomers, "_BATCH", 1)
    monkeypatch.setattr(incremental, "LEAST_BACKGROUND", 0)


def service(name, node, **spec):
    return template(name, [VM], **spec), source(2, name, node)


def flood(count=12, **spec):
    services = (service(f"s{i:02}", NODES[i % len(NODES)]) for i in range(count))
    return World(line(**spec), *(each for both in services for each in both), mode=None)


def plans_of(world):
    """Writes plans until one has no sequel."""
    plans = []
    while not plans or plans[-1].has_sequel:
        assert len(plans) < 20
        plans.append(world.plan())
        world.write(plans[-1])
    return plans


def names(writes):
    return {write.key.name for write in writes.overlays}


def assert_each_object_is_written_once(world, plans):
    keys = Counter(k for p in plans for k in (*p.statuses, *(write.key for write in p.overlays)))
    assert set(keys.values()) == {1}
    assert {condition(world.store.get(key))["status"] for key in keys} == {"True"}
    restarted = world.plan_in_full()
    assert (restarted.overlays, restarted.statuses) == ([], {})


def test_each_batch_is_written_once_and_the_substrate_says_when_all_is_done():
    world = flood(17)
    plans = plans_of(world)
    assert [len(each.overlays) for each in plans] == [5, 5, 5, 2]
    assert [each.wake_at for each in plans[:-1]] == [world.now] * 3
    assert [any(k.kind == "Substrate" for k in p.statuses) for p in plans] == [False] * 3 + [True]
    assert world.get("Substrate", "net")["status"]["overlays"] == 17
    assert "in batches" in world.get("Overlay", "s16")["status"]["solver"]["note"]
    assert_each_object_is_written_once(world, plans)


def test_a_batch_reads_no_more_than_the_one_before_it():
    plans = plans_of(flood(20))
    assert list(map(services_read, plans[1:])) == list(map(names, plans[:-1]))


def test_a_service_that_its_batch_had_no_time_for_gets_back_in_line(monkeypatch):
    cutting_short(monkeypatch, 3)
    world = flood()
    plans = plans_of(world)
    assert [len(each.overlays) for each in plans] == [3, 3, 3, 3]
    assert_each_object_is_written_once(world, plans)


def test_a_higher_priority_goes_first():
    world = flood()
    world.put(*service("urgent", "n0", priority=1))
    assert "urgent" in names(world.plan())


def test_neither_a_change_nor_a_single_new_service_waits_for_the_batches():
    world = flood(20)
    world.write(world.plan())
    world.put(source(4, "s00", "n0"), *service("zebra", "n1"))
    assert {"s00", "zebra"} <= names(world.plan())


def test_a_template_says_nothing_until_its_last_tenant_is_placed():
    sources = [source(2, "web", n, name=n, tenant=n) for n in NODES]
    world = World(line(), template(versions=[VM]), *sources)
    world.write(world.plan())
    assert not world.get("ServiceTemplate", "web")["status"]
    plans_of(world)
    assert world.get("ServiceTemplate", "web")["status"]["overlays"] == len(NODES)


def test_a_held_service_can_be_deleted():
    world = flood()
    world.write(world.plan())
    world.store.remove(world.get("SourceInstance", "s11"))
    plans_of(world)
    assert not world.get("Overlay", "s11")
    assert condition(world.get("ServiceTemplate", "s11"))["reason"] == "NoSources"


def test_services_that_get_no_overlay_do_not_queue_up_again():
    world = World(line(), *(source(2, f"missing{i}") for i in range(3)))
    world.put(*(each for i in range(12) for each in service(f"s{i}", "n0", paused=True)))
    assert len(plans_of(world)) == 3
    world.put(line(cpu=13))
    assert len(plans_of(world)) == 1


def test_without_a_substrate_all_are_told_at_once():
    world = flood()
    world.write(world.plan())
    world.store.remove(world.get("Substrate", "net"))
    assert len(plans_of(world)) == 1
    assert condition(world.get("ServiceTemplate", "s11"))["reason"] == "SubstrateNotFound"


@pytest.mark.parametrize("solver", [{"timeLimit": "12s"}, {"mode": "Exact"}])
def test_a_longer_limit_or_a_proof_takes_all_at_once(solver):
    world = World(line(solver=solver))
    world.put(*(each for node in NODES for each in service(node, node)))
    assert [len(each.overlays) for each in plans_of(world)] == [12]
