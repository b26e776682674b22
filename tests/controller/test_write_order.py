from spring_operator.controller.plans.writes import OverlayWrite, in_safe_order

A, B = ("node", "a", "gpu"), ("node", "b", "gpu")


def write(name, growth):
    return OverlayWrite(name, {}, growth=growth)


def test_a_chain_frees_before_it_takes():
    writes = [write("new", {A: 1}), write("moves", {A: -1, B: 1}), write("goes", {B: -1})]
    ordered, unordered = in_safe_order(writes, {A: 0, B: 0})
    assert [(o.key, o.needs) for o in ordered] == [
        ("goes", set()),
        ("moves", {"goes"}),
        ("new", {"moves"}),
    ]
    assert unordered == []


def test_a_swap_of_full_nodes_has_no_safe_order_and_is_reported():
    ordered, unordered = in_safe_order(
        [write("x", {A: -1, B: 1}), write("y", {A: 1, B: -1})], {A: 0, B: 0}
    )
    assert ([o.key for o in ordered], unordered) == (["x", "y"], ["x"])


def test_a_write_that_has_room_depends_on_no_other():
    ordered, _ = in_safe_order([write("grows", {A: 1}), write("shrinks", {A: -1})], {A: 5})
    assert [o.needs for o in ordered] == [set(), set()]
