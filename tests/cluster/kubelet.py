"""Does by hand what a kubelet and the Deployment controller would."""

import json

from tests.builders import ACCELERATED, VM, template

POD = {"spec": {"containers": [{"name": "main", "image": "dpi", "ports": [{"containerPort": 80}]}]}}


def deployable(pod=POD, **spec):
    return template(
        versions=[version | {"podTemplate": pod} for version in (VM, ACCELERATED)], **spec
    )


def managed(plane, kind):
    """By `component@node/version`."""
    found = {}
    for each in plane.all(kind):
        notes = {
            k.rpartition("/")[2]: v for k, v in each["metadata"].get("annotations", {}).items()
        }
        if "component" in notes:
            found[
                f"{notes['component']}@{notes['node']}/{notes.get('version', '')}".rstrip("/")
            ] = each
    return found


def report(plane, deployment, **status):
    metadata = deployment["metadata"]
    status = {
        "observedGeneration": metadata["generation"],
        "replicas": 1,
        "updatedReplicas": 1,
    } | status
    plane.patch("Deployment", metadata["name"], status=status)


def make_available(plane, *deployments):
    for deployment in deployments or managed(plane, "Deployment").values():
        report(plane, deployment, readyReplicas=1, availableReplicas=1)


def hops_of(config_map):
    file = json.loads(config_map["data"]["next-hops.json"])
    return {
        f"{h['component']}@{h['node']}/{h['version']}": h["weight"]
        for o in file["outputs"]
        for h in o["hops"]
    }


def workloads(plane, name="web"):
    overlay = plane.get("Overlay", name) or {}
    found = overlay.get("status", {}).get("workloads", {})
    return (
        found if found and found["observedGeneration"] == overlay["metadata"]["generation"] else {}
    )
