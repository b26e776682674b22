"""Templates with pods."""

import json

from tests.builders import ACCELERATED, VM, template

POD = {"spec": {"containers": [{"name": "main", "image": "dpi", "ports": [{"containerPort": 80}]}]}}


def deployable(pod=POD, versions=(VM, ACCELERATED), **spec):
    return template(versions=[version | {"podTemplate": pod} for version in versions], **spec)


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


def planned(springctl, *objects):
    """What `plan --workloads` prints."""
    done = springctl("plan", "--workloads", "--solver=greedy", "-ojson", objects=objects)
    return json.loads(done.stdout)["items"]


def next_hop_files(items):
    """By component and node, like relay@a. An entry proxy's is under its name."""
    maps = (item for item in items if item["kind"] == "ConfigMap")
    files = (json.loads(item["data"]["next-hops.json"]) for item in maps)
    return {f["name"] if "source" in f else f"{f['component']}@{f['node']}": f for f in files}
