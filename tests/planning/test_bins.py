import itertools
from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as some

from spring_operator.machines.bins import Batch, guess_places

MACHINES = "abc"
amounts = some.integers(1, 9).map(lambda cpu: {"cpu": float(cpu)})
rooms = some.fixed_dictionaries(dict.fromkeys(MACHINES, amounts))
pools = some.frozensets(some.sampled_from(MACHINES), min_size=2)
batches = some.lists(
    some.builds(Batch, some.integers(1, 2), amounts, pools), min_size=1, max_size=4
)


def fits(rooms, pods, places):
    used = Counter()
    for batch, machine in zip(pods, places, strict=True):
        used[machine] += batch.size["cpu"]
    return all(cpu <= rooms[machine]["cpu"] for machine, cpu in used.items())


@settings(max_examples=300)
@given(rooms, batches)
def test_small_cases_are_decided_as_by_trying_every_assignment(rooms, batches):
    pods = [batch for batch in batches for _ in range(batch.pods)]
    every = itertools.product(*(sorted(batch.machines) for batch in pods))
    is_possible = any(fits(rooms, pods, places) for places in every)
    guess = guess_places(rooms, batches)
    assert guess.is_impossible != is_possible
    if is_possible:
        assert fits(rooms, pods, itertools.chain(*guess.places))


def on_machines_of_ten(machines, *counts_and_sizes):
    rooms = {f"m{index}": {"cpu": 10.0} for index in range(machines)}
    batches = [Batch(count, {"cpu": cpu}, frozenset(rooms)) for count, cpu in counts_and_sizes]
    return guess_places(rooms, batches)


def test_the_search_finds_what_both_quick_ways_miss():
    guess = on_machines_of_ten(2, (1, 5), (1, 4), (3, 3), (1, 2))
    assert list(map(len, guess.places)) == [1, 1, 3, 1]


def test_a_large_case_is_impossible_only_by_proof():
    doubtful = on_machines_of_ten(30, (30, 7), (15, 4), (15, 2))
    assert (len(doubtful.places[1]), doubtful.is_impossible) == (0, False)
    assert on_machines_of_ten(30, (20, 7), (11, 6), (30, 1)).is_impossible
