import pytest

from spring_operator.resources.builtin.selectors import parse_selector


@pytest.mark.parametrize(
    ("selector", "matches"),
    [
        ("", True),
        ("a=1,b", True),
        ("a==2", False),
        ("c!=1", True),
        ("!a", False),
        ("a in (1, 2),b notin (x)", True),
    ],
)
def test_selectors_read_as_in_kubectl(selector, matches):
    assert parse_selector(selector)({"a": "1", "b": ""}) is matches


def test_nonsense_is_refused():
    with pytest.raises(ValueError, match="not a selector"):
        parse_selector("a > 1")
