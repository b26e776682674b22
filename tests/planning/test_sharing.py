"""What many objects have in common is kept once."""

import json

from spring_operator.cluster.store import slim
from spring_operator.snapshot.reader import SnapshotReader
from tests.builders import source, template


def test_stored_objects_share_their_words_and_stay_equal():
    given = [json.loads(json.dumps(source(10.5, node="paris", name=name))) for name in "xy"]
    one, other = map(slim, given)
    assert [one, other] == given
    assert one["spec"]["node"] is other["spec"]["node"]


def test_only_equal_templates_share_a_stored_spec():
    given = [template("a"), template("b"), template("c", priority=1)]
    a, b, c = map(slim, json.loads(json.dumps(given)))
    assert [a, b, c] == given
    assert a["spec"] is b["spec"]


def test_only_equal_and_valid_templates_share_a_reading():
    faulty = (template(name, versions=[]) for name in "de")
    given = template("a"), template("b"), template("c", priority=1), *faulty
    a, b, c, d, e = SnapshotReader().read(given).templates.values()
    assert a.parsed is b.parsed
    assert (b.parsed.spec.priority, c.parsed.spec.priority) == (0, 1)
    assert d.errors == e.errors != []
