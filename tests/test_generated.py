import pytest

from scripts.generate import generated_files
from spring_operator import __version__
from spring_operator.resources.parsing import MODELS
from spring_operator.resources.schema.structural import schema_of
from testbed.operator import CHART


def test_the_crds_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text() != text]
    assert stale == [], "run `make generate`"


def undescribed(schema, path):
    for name, field in schema.get("properties", {}).items():
        if not field.get("description"):
            yield f"{path}.{name}"
        yield from undescribed(
            field.get("items") or field.get("additionalProperties") or field, f"{path}.{name}"
        )


@pytest.mark.parametrize("name", MODELS)
def test_every_field_has_a_description(name):
    kind = MODELS[name]
    assert [
        *undescribed(schema_of(kind.spec), "spec"),
        *undescribed(schema_of(kind.status), "status"),
    ] == []


def test_the_chart_is_for_this_version():
    assert f"appVersion: {__version__}\n" in (CHART / "Chart.yaml").read_text()
