"""Templates with pods."""

import json
from itertools import combinations, pairwise

import pytest
import yaml

from testbed.processes import ROOT
from tests.builders import ACCELERATED, VM, link, node, substrate, template

POD = {"spec": {"containers": [{"name": "main", "image": "dpi", "ports": [{"containerPort": 80}]}]}}
DRAINING = {"state": "Draining"}
RELEASES = FIRST, STEERING = "0.1.0.yaml", "0.1.0-steering.yaml"


def deployable(pod=POD, versions=(VM, ACCELERATED), **spec):
    return template(versions=[version | {"podTemplate": pod} for version in versions], **spec)


def network(names="abc", cpu=1, window="0s", **changes):
    """A full mesh, dearer in the order given. `changes` has more fields for a node."""
    nodes = [node(n, price, cpu=cpu) | changes.get(n, {}) for price, n in enumerate(names, 1)]
    return substrate(
        nodes=nodes,
        links=[link(*pair) for pair in combinations(names, 2)],
        stability={"window": window, "minGainPercent": 0},
        solver={"mode": "Greedy"},
    )


def version(name="plain", up_to=None, cpu=None, replicas=None, **container):
    """By default it needs 2 millicores per Mbit/s, on top of 50."""
    main = POD["spec"]["containers"][0] | container
    level = {"demand": {"cpu": cpu or {"base": 0.05, "perMbps": 0.002}}}
    levels = [level | ({"upToMbps": up_to} if up_to else {})]
    most = {"maxReplicas": replicas} if replicas else {}
    return {"name": name, "levels": levels, "podTemplate": {"spec": {"containers": [main]}}, **most}


def chain(name="web", source="users", spec=None, **versions):
    """Each keyword is a component, with its one version."""
    components = [{"name": component, "versions": [given]} for component, given in versions.items()]
    components.insert(0, {"name": source, "role": "Source"})
    arcs = [{"from": a["name"], "to": b["name"]} for a, b in pairwise(components)]
    return template(name, components=components, arcs=arcs, **(spec or {}))


def dpi(*name, spec=None, **fields):
    return chain(dpi=version(*name, **fields), spec=spec)


def steered(protocol="HTTP", up_to=75, last=None, **spec):
    """users -> relay -> server. One server takes `up_to`, and `last` has more fields for it."""
    port = {"containerPort": 8080} | ({"protocol": "UDP"} if protocol == "UDP" else {})
    pod = {"spec": {"containers": [{"name": "main", "image": "any", "ports": [port]}]}}
    level = {"demand": {"cpu": {"base": 1, "perMbps": 0.01}}}
    relay = {"name": "plain", "levels": [level], "podTemplate": pod}
    server = relay | {"levels": [level | {"upToMbps": up_to}]}
    components = [
        {"name": "users", "role": "Source"},
        {"name": "relay", "versions": [relay]},
        {"name": "server", "versions": [server]} | (last or {}),
    ]
    arcs = [{"from": "users", "to": "relay"}, {"from": "relay", "to": "server"}]
    spec = {"components": components, "arcs": arcs, "steering": {"protocol": protocol}} | spec
    return template(**spec)


def direct(protocol="HTTP", replicas=None, address=None, sticky=None, **spec):
    """users -> server, with steering. Each of the server's pods takes 10 Mbit/s."""
    service = steered(protocol, up_to=10, **spec)
    users, _, server = service["spec"]["components"]
    (given,) = server["versions"]
    given |= {"maxReplicas": replicas} if replicas else {}
    if address:
        given = {"name": "plain", "levels": given["levels"], "address": address}
    server = server | {"versions": [given]} | ({"sticky": True} if sticky else {})
    service["spec"] |= {"components": [users, server], "arcs": [{"from": "users", "to": "server"}]}
    return service


def planned(springctl, *objects):
    """What `plan --workloads` prints."""
    done = springctl("plan", "--workloads", "--solver=greedy", "-ojson", objects=objects)
    return json.loads(done.stdout)["items"]


def next_hop_files(items):
    """By component and node, like relay@a. An entry proxy's is under its name."""
    maps = (item for item in items if item["kind"] == "ConfigMap")
    files = (json.loads(item["data"]["next-hops.json"]) for item in maps)
    return {f["name"] if "source" in f else f"{f['component']}@{f['node']}": f for f in files}


def stored_by(release):
    """The objects that an earlier release left in the namespace `default`."""
    text = (ROOT / "tests/workloads/stored" / release).read_text()
    manifests = list(yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    for manifest in (each for each in manifests if each["kind"] != "Substrate"):
        manifest["metadata"].setdefault("namespace", "default")
    return manifests


def table(names, rows):
    """Parametrises a test by a dict, whose keys say what each row shows."""
    return pytest.mark.parametrize(names, rows.values(), ids=list(rows))
