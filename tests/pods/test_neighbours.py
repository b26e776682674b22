"""Other people's controllers, policies and commands."""

from testbed.chart import namespace
from testbed.processes import MissingToolError, until
from testbed.traffic import FORWARDER
from tests.pods.team import chain, sites, traffic, version

KINDS = ("ConfigMap", "Deployment", "Service", "PodDisruptionBudget")


def owners(team):
    found = (each["metadata"] for kind in KINDS for each in team.objects(kind))
    return {next((o["uid"] for o in each.get("ownerReferences", ())), None) for each in found}


def test_drift_is_reverted_but_a_restart_by_another_controller_is_not(team, release):
    team.start(sites(), chain(dpi=version()), traffic(50), passing=["dpi@east"])
    name, before = team.objects("Deployment")[0]["metadata"]["name"], team.containers()
    note = {"annotations": {"reloader.example.com/last-reloaded": "now"}}
    team.cluster.patch("Deployment", name, team.namespace, spec={"template": {"metadata": note}})
    team.kubectl("rollout", "status", f"deployment/{name}")
    team.settles("dpi@east")
    restarted = team.containers()
    assert restarted.isdisjoint(before)
    assert team.events("DriftReverted") == []

    team.kubectl("set", "image", f"deployment/{name}", "main=spring-missing:none")
    team.kubectl("delete", "poddisruptionbudget", name)
    assert name in until(lambda: team.events("DriftReverted"), "an Event")[0]
    team.settles("dpi@east")
    assert team.get("PodDisruptionBudget", name)
    assert team.containers() == restarted
    assert team.failures() == []

    def writes():
        team.stream.passes("dpi@east")
        return release.metric("spring_api_writes_total") - release.metric(
            "spring_api_writes_total", kind="Lease"
        )

    until(lambda: writes() == writes(), "the writes to stop")


def test_orphaned_workloads_run_on_and_are_adopted(team):
    service = chain(dpi=version())
    team.start(sites(), service, traffic(50), passing=["dpi@east"])
    before = team.containers()
    team.kubectl("delete", "servicetemplate/web", "--cascade=orphan")
    team.says("Overlay", "TemplateNotFound")
    team.kubectl("delete", "overlay/web", "--cascade=orphan")
    team.stream.passes("dpi@east")
    assert owners(team) == {None}

    team.apply(service)
    team.settles("dpi@east")
    assert owners(team) == {team.get("Overlay")["metadata"]["uid"]}
    team.kubectl("delete", "overlay/web", "--cascade=orphan")
    team.settles("dpi@east")
    assert owners(team) == {team.get("Overlay")["metadata"]["uid"]}
    assert team.containers() == before
    assert team.failures() == []

    team.kubectl("delete", "servicetemplate/web")
    until(lambda: not owners(team) and not team.pods(), "all to be collected")


def test_a_policy_may_add_a_limit_and_put_a_sidecar_first(team):
    served = team.cluster.request("GET", "/apis/admissionregistration.k8s.io/v1").json()
    if not any(each["kind"] == "MutatingAdmissionPolicy" for each in served["resources"]):
        raise MissingToolError("this Kubernetes is too old for a MutatingAdmissionPolicy")
    sidecar = (
        f'{{"name": dyn("mesh"), "image": dyn("{FORWARDER}"), '
        '"env": dyn([{"name": "LISTEN", "value": ":9090"}]), '
        '"resources": dyn({"requests": {"cpu": "10m"}})}'
    )
    additions = {"containers/0/resources/limits": '{"memory": "64Mi"}', "containers/0": sidecar}
    steps = (
        f'JSONPatch{{op: "add", path: "/spec/template/spec/{path}", value: {value}}}'
        for path, value in additions.items()
    )
    patch = f"[{', '.join(steps)}]"
    rule = {
        "apiGroups": ["apps"],
        "apiVersions": ["v1"],
        "operations": ["CREATE", "UPDATE"],
        "resources": ["deployments"],
    }
    own = {"matchLabels": {"kubernetes.io/metadata.name": team.namespace}}
    is_missing = '!object.spec.template.spec.containers.exists(c, c.name == "mesh")'
    spec = {
        "matchConstraints": {"resourceRules": [rule], "namespaceSelector": own},
        "matchConditions": [{"name": "missing", "expression": is_missing}],
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
    }
    common = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": team.namespace}}
    team.cluster.apply(namespace(team.namespace, "baseline"))
    team.apply(
        common | {"kind": "MutatingAdmissionPolicy", "spec": spec},
        common | {"kind": "MutatingAdmissionPolicyBinding", "spec": {"policyName": team.namespace}},
    )
    trial = "create", "deployment", "trial", "--image=none", "--dry-run=server", "-oyaml"
    until(lambda: "mesh" in team.kubectl(*trial), "the policy to apply")

    team.start(sites(), chain(dpi=version()), traffic(50), passing=["dpi@east"])
    before = team.containers()
    team.apply(traffic(120))
    team.settles("dpi@east")
    assert [c["name"] for c in team.pods()[0]["spec"]["containers"]] == ["mesh", "main"]
    assert team.cpus() == [0.01, 0.3]
    assert team.containers() == before
    assert team.events("DriftReverted") == []
