"""How the commands show entries."""

import json

from tests.builders import node, source, substrate
from tests.planning.test_entries import SURVIVES, star, steered

DRAINING = {"state": "Draining"}


def test_plan_lists_each_entry_and_why_it_is_away(springctl):
    objects = [star(DRAINING, b=1, c=2), steered(**SURVIVES), source()]
    lines = [
        " ".join(line.split()) for line in springctl("plan", objects=objects).stdout.split("\n")
    ]
    assert "web-entry a 1 on b, 1 on c a is ruled out: it is Draining" in lines


def test_diff_shows_an_entry_that_moves_while_the_chain_stays(springctl):
    network = substrate(nodes=[node("a", price=4), node("b")])
    objects = [network, steered(), source()]
    done = springctl("diff", "--drain=a", objects=objects, status=1)
    assert "~ entry of web: 1 on a -> 1 on b" in done.stdout
    done = springctl("diff", "--drain=a", "-ojson", objects=objects, status=1)
    (found,) = json.loads(done.stdout)["overlays"]
    assert found["entries"] == [{"source": "web", "before": {"a": 1}, "after": {"b": 1}}]
    assert (found["changes"], found["before"]["cost"], found["after"]["cost"]) == ([], 1.25, 1.1)


def test_explain_says_why_an_entry_has_no_place_and_offers_no_false_remedy(springctl):
    objects = [star(DRAINING), steered(), source()]
    springctl("plan", objects=objects, status=3)
    text = springctl("explain", "web", "--component=users", objects=objects).stdout
    assert "entry of web: none" in text
    assert "a is ruled out: it is Draining" in text
    found = json.loads(springctl("explain", "web", "-ojson", objects=objects).stdout)
    assert (found["entries"][0]["replicas"], found["remedies"]) == ({}, [])
