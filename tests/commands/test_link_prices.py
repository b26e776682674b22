"""What links cost, in each command."""

import json

from tests.builders import VM, link, node, source, substrate, template


def network(price):
    """Only c can run anything, so the traffic from a crosses both links."""
    links = [link("b", "a", costPerMbps=price), link("b", "c")]
    return substrate(nodes=[node("a", cpu=0), node("b", cpu=0), node("c")], links=links)


SERVICE = template(versions=[VM]), source(10)


def test_explain_says_what_an_overlay_pays_for_links(springctl):
    inputs = [network(0.5), *SERVICE]
    text = springctl("explain", "web", objects=inputs).stdout
    assert "cost 7," in text
    assert "Links: 5 of the cost\n  a -> b: 5 for 10 Mbit/s at 0.5\n" in text
    answer = json.loads(springctl("explain", "web", "-ojson", objects=inputs).stdout)
    assert (answer["linkCost"], answer["links"]) == (
        5,
        [{"from": "a", "to": "b", "rateMbps": 10, "costPerMbps": 0.5, "cost": 5}],
    )


def test_draw_shows_the_price_of_a_link_and_of_a_route(springctl):
    picture = springctl("draw", "-osvg", objects=[network(0.5), *SERVICE]).stdout
    assert "a → b: 10 of 1000 Mbit/s, 1 ms, costs 5 at 0.5 per Mbit/s" in picture
    assert "b → c: 10 of 1000 Mbit/s, 1 ms\n" in picture
    assert "its links cost 5" in picture


def test_diff_shows_a_changed_price(springctl, tmp_path):
    base = tmp_path / "base.json"
    base.write_text(json.dumps([network(0.5), *SERVICE]))
    done = springctl("diff", "--base", base, "-ojson", objects=[network(1)], status=1)
    (difference,) = json.loads(done.stdout)["overlays"]
    assert (difference["before"]["cost"], difference["after"]["cost"]) == (7, 12)


def test_a_negative_price_is_refused(springctl):
    errors = springctl("validate", objects=[network(-1)], status=2).stderr
    assert "spec.links[0].costPerMbps: must be greater than or equal to 0" in errors
