"""A model's schema in the form that a CustomResourceDefinition takes."""

from functools import cache

from spring_operator.objects import Manifest
from spring_operator.resources.schema.fields import Model, without_nulls


@cache
def schema_of(model: type[Model]) -> Manifest:
    schema = model.model_json_schema()
    return _structural(schema, schema.pop("$defs", {}))


def _structural(schema: Manifest, definitions: Manifest) -> Manifest:
    """Kubernetes takes no references, no nullable unions and no closed objects."""
    own = dict(schema)
    if "anyOf" in own:
        (present,) = (option for option in own.pop("anyOf") if option.get("type") != "null")
        return _structural(present | own, definitions)
    if "$ref" in own:
        return _structural(definitions[own.pop("$ref").rpartition("/")[2]] | own, definitions)
    own.pop("title", None)
    if "default" in own:
        own["default"] = without_nulls(own["default"])
        if own["default"] in (None, "", [], {}):
            del own["default"]
    if "description" in own:
        own["description"] = " ".join(own["description"].split())
    if own.get("additionalProperties") is False:
        del own["additionalProperties"]
    for key in ("items", "additionalProperties"):
        if key in own:
            own[key] = _structural(own[key], definitions)
    if "properties" in own:
        own["properties"] = {n: _structural(p, definitions) for n, p in own["properties"].items()}
    return own
