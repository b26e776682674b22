import json

import pytest

from spring_operator.resources.template import TemplateSpec
from spring_operator.workloads import ALLOWANCES
from spring_operator.workloads.policy import Policy
from tests.builders import source
from tests.workloads.builders import chain, network, version


def refusals(policy, template, namespace="red"):
    spec = chain(dpi=version() | {"podTemplate": template})["spec"]
    return list(map(str, policy.refusals(TemplateSpec.model_validate(spec), namespace)))


def pod(container=None, metadata=None, **spec):
    containers = [{"name": "main", "image": "x", **(container or {})}]
    return {"metadata": metadata or {}, "spec": {"containers": containers, **spec}}


@pytest.mark.parametrize(
    ("template", "allowance"),
    [
        (pod(hostNetwork=True), "host"),
        (pod(volumes=[{"name": "v", "hostPath": {"path": "/"}}]), "host"),
        (pod({"ports": [{"containerPort": 1, "hostPort": 1}]}), "host"),
        (pod({"livenessProbe": {"httpGet": {"host": "elsewhere", "port": 1}}}), "host"),
        (pod({"securityContext": {"privileged": True}}), "privilege"),
        (
            pod(initContainers=[{"securityContext": {"capabilities": {"add": ["NET_ADMIN"]}}}]),
            "privilege",
        ),
        (pod(securityContext={"runAsUser": 0}), "privilege"),
        (pod(securityContext={"runAsNonRoot": False}), "privilege"),
        (pod({"envFrom": [{"secretRef": {"name": "s"}}]}), "secrets"),
        (pod({"env": [{"name": "x", "valueFrom": {"configMapKeyRef": {}}}]}), "configMaps"),
        (pod(volumes=[{"name": "v", "persistentVolumeClaim": {}}]), "volumes"),
        (pod(resourceClaims=[{"name": "gpu", "resourceClaimName": "one"}]), "resourceClaims"),
        (pod({"resources": {"claims": [{"name": "gpu"}]}}), "resourceClaims"),
        (pod(priorityClassName="system-node-critical"), "scheduling"),
        (pod(metadata={"annotations": {"k8s.v1.cni.cncf.io/networks": "x"}}), "annotations"),
    ],
)
def test_each_right_needs_its_allowance(template, allowance):
    (refusal,) = refusals(Policy(), template)
    assert f"allow {allowance!r}" in refusal
    assert refusals(Policy([allowance]), template) == []


@pytest.mark.parametrize(
    "template",
    [
        pod(nodeName="elsewhere"),
        pod(serviceAccount="admin"),
        pod(metadata={"namespace": "kube-system"}),
        pod(volumes=[{"name": "v", "projected": {"sources": [{"serviceAccountToken": {}}]}}]),
        pod({"resources": {"requests": {"cpu": 64}}}),
        pod(volumes="all"),
        pod({"securityContext": ["privileged"]}),
    ],
)
def test_some_things_are_never_allowed(template):
    assert refusals(Policy(ALLOWANCES), template)


def test_a_service_account_is_allowed_by_name_and_namespace():
    policy, template = Policy(service_accounts=["red/dpi"]), pod(serviceAccountName="dpi")
    assert [len(refusals(policy, template, namespace)) for namespace in ("red", "blue")] == [0, 1]


def test_the_default_account_lends_no_token():
    assert (
        Policy().hardened(pod(automountServiceAccountToken=True)["spec"])[
            "automountServiceAccountToken"
        ]
        is False
    )


def with_pod(template):
    return [network(), chain(dpi=version() | {"podTemplate": template}), source(50)]


def test_a_claim_reaches_the_pod_beside_the_requests(springctl):
    claims = [{"name": "gpu", "resourceClaimTemplateName": "one"}]
    objects = with_pod(pod({"resources": {"claims": [{"name": "gpu"}]}}, resourceClaims=claims))
    done = springctl("plan", "--workloads", "--allow=resourceClaims", "-ojson", objects=objects)
    (deployment,) = (m for m in json.loads(done.stdout)["items"] if m["kind"] == "Deployment")
    spec = deployment["spec"]["template"]["spec"]
    resources = {"requests": {"cpu": "150m"}, "claims": [{"name": "gpu"}]}
    assert (spec["resourceClaims"], spec["containers"][0]["resources"]) == (claims, resources)


@pytest.mark.parametrize(
    ("template", "field"),
    [
        (pod({"resources": {"requests": {"cpu": 1}}}), "spec.containers[0].resources.requests"),
        (pod(nodeName="a", hostNetwork=True), "spec.nodeName"),
        (pod({"imagePullpolicy": "Never"}), "spec.containers[0].imagePullpolicy"),
        (pod(volumes="all"), "spec"),
        (pod(initContainers="one"), "spec.initContainers"),
        ({}, "spec.containers"),
    ],
)
def test_validate_refuses_once_what_no_installer_can_allow(springctl, template, field):
    (error,) = springctl("validate", objects=with_pod(template), status=2).stderr.splitlines()
    assert f".podTemplate.{field}: " in error


def test_validate_leaves_to_the_installer_what_it_can_allow(springctl):
    objects = with_pod(pod(hostNetwork=True, serviceAccountName="dpi"))
    assert "are valid" in springctl("validate", objects=objects).stdout
