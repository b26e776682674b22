"""SourceInstances from CSV."""

from collections import Counter
from dataclasses import dataclass

from spring_operator.errors import InputError
from spring_operator.files.tables import Table
from spring_operator.importing import vocabulary
from spring_operator.importing.spreadsheets import measure, note_skipped
from spring_operator.importing.topology import slug, some
from spring_operator.planning.conversion import plain
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import API_VERSION, SOURCE

_NODE = ("node", "site", "location")
_EXPECTED = "it needs the columns node and rateMbps, and may have template, tenant, name, namespace"


@dataclass(frozen=True)
class SourceDefaults:
    template: str | None
    namespace: str | None
    decimal: str | None
    keep_names: bool


def read_sources(
    text: str, name: str, defaults: SourceDefaults
) -> tuple[list[Manifest], list[str]]:
    """Also returns what was assumed."""
    table = Table(
        text,
        name,
        lambda columns: all({*n} & {*columns} for n in (_NODE, vocabulary.RATE)),
        vocabulary.KNOWN,
        _EXPECTED,
    )
    node, rate = table.column(*_NODE) or "", table.column(*vocabulary.RATE) or ""
    service = table.column("template", "service")
    if not service and not defaults.template:
        raise InputError(f"{name}: has no template column; add one, or set --template")
    table.settle_decimal_mark([rate], defaults.decimal)
    notes: list[str] = []
    note_skipped(notes, table, [node, rate, service, "tenant", "name", "namespace"])
    sources = []
    errors: list[str] = []
    tenants: dict[str, str] = {}
    respelt: dict[str, None] = {}
    named: Counter[tuple[str | None, str]] = Counter()
    for row in table.rows:
        try:
            place = row.required(node)
            spec: Manifest = {
                "template": row.text(service) or defaults.template or row.required(service or "")
            }
            spec |= {"tenant": slug(row.text("tenant"))} if row.text("tenant") else {}
            if tenants.setdefault(slug(row.text("tenant")), row.text("tenant")) != row.text(
                "tenant"
            ):
                raise row.error(
                    "tenant", "differs from an earlier one only in spelling; make them equal"
                )
            spec["node"] = place if defaults.keep_names else slug(place)
            if (mbps := measure(row, rate, vocabulary.RATE)) is None:
                raise row.error(rate, "is empty; give a rate, or remove the row")
            namespace = row.text("namespace") or defaults.namespace
            own = row.text("name") or slug("-".join(spec.values()))
            while named[namespace, own]:
                if row.text("name"):
                    raise row.error("name", f"{own!r} is on an earlier row too; rename one")
                named[namespace, own] += 1
                own = f"{own}-{named[namespace, own]}"
            named[namespace, own] += 1
        except InputError as error:
            errors += error.args
            continue
        if spec["node"] != place:
            respelt[f"{place!r} as {spec['node']}"] = None
        metadata = {"name": own} | ({"namespace": namespace} if namespace else {})
        spec["rateMbps"] = plain(mbps)
        sources.append(
            {"apiVersion": API_VERSION, "kind": SOURCE, "metadata": metadata, "spec": spec}
        )
    if errors or not sources:
        raise InputError(*errors or [f"{name}: has no rows below its header"])
    if renamed := [f"{given!r} as {name}" for name, given in tenants.items() if name != given]:
        notes.append(f"spelt tenants as Kubernetes names: {some(renamed)}")
    if respelt:
        notes.append(
            f"spelt nodes as `import substrate` does (see --keep-names): {some(list(respelt))}"
        )
    return sources, notes
