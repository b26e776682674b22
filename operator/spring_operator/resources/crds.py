"""Generates the CustomResourceDefinitions from the models."""

from functools import cache

from spring_operator.resources.kinds import GROUP, KINDS, SUBSTRATE, VERSION, plural
from spring_operator.resources.schema.fields import Manifest, Model, without_nulls


def definition(name: str) -> Manifest:
    kind = KINDS[name]
    schema = {
        "type": "object",
        "description": kind.description,
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string"},
            "kind": {"type": "string"},
            "metadata": {"type": "object"},
            "spec": schema_of(kind.spec),
            # Without a status, kstatus would take a new object to be healthy.
            "status": {**schema_of(kind.status), "default": {"observedGeneration": -1}},
        },
    }
    ready = '.status.conditions[?(@.type=="Ready")]'
    columns = [
        {"name": "Ready", "type": "string", "jsonPath": f"{ready}.status"},
        *(_column(heading, path, schema) for heading, path in kind.columns.items()),
        {"name": "Reason", "type": "string", "jsonPath": f"{ready}.reason"},
        *(_column(h, path, schema) | {"priority": 1} for h, path in kind.wide_columns.items()),
        {"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"},
    ]
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural(name)}.{GROUP}"},
        "spec": {
            "group": GROUP,
            "scope": "Cluster" if name == SUBSTRATE else "Namespaced",
            "names": {
                "kind": name,
                "plural": plural(name),
                "singular": name.lower(),
                "shortNames": [kind.short_name],
                "categories": ["spring"],
            },
            "versions": [
                {
                    "name": VERSION,
                    "served": True,
                    "storage": True,
                    "subresources": {"status": {}},
                    "additionalPrinterColumns": columns,
                    "schema": {"openAPIV3Schema": schema},
                }
            ],
        },
    }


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


def _column(heading: str, path: str, schema: Manifest) -> Manifest:
    for step in path.split(".")[1:]:
        schema = schema["properties"][step]
    return {"name": heading, "type": schema["type"], "jsonPath": path}
