"""Templates with pods."""

from tests.builders import ACCELERATED, VM, template

POD = {"spec": {"containers": [{"name": "main", "image": "dpi", "ports": [{"containerPort": 80}]}]}}


def deployable(pod=POD, versions=(VM, ACCELERATED), **spec):
    return template(versions=[version | {"podTemplate": pod} for version in versions], **spec)
