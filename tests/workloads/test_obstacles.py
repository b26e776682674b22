import pytest

from spring_operator.objects import Key
from spring_operator.workloads.rollout.obstacles import (
    Obstacle,
    Use,
    Wait,
    deadlocked,
    quota_shortage,
    wait_for_quota,
)

A, B, C = (Key("Overlay", "red", name) for name in "abc")


def refusal(requested, used, limited):
    figures = f"requested: {requested}, used: {used}, limited: {limited}"
    return f'"x" is forbidden: exceeded quota: q, {figures}'


def waiting_for(*overlays):
    return Wait([Obstacle(overlay, overlay.name, Use.SERVING, []) for overlay in overlays])


def test_the_shortage_of_a_quota_is_read_from_its_refusal():
    text = refusal(
        "count/deployments.apps=1,limits.memory=1Gi,requests.cpu=500m",
        "count/deployments.apps=3,limits.memory=2Gi,requests.cpu=1750m",
        "count/deployments.apps=3,limits.memory=2Gi,requests.cpu=2",
    )
    assert quota_shortage(text) == {"deployments": 1, "limits.memory": 2**30, "cpu": 0.25}
    assert quota_shortage("failed quota: q: must specify limits.memory") == {}


def test_a_quota_waits_for_what_goes_anyway_and_never_for_what_would_not_help():
    serving, draining = (
        Obstacle(A, u.name, u, [], ["Service"]) for u in (Use.SERVING, Use.DRAINING)
    )
    one, three = (refusal("services=1", f"services={n}", "services=2") for n in (2, 4))
    assert wait_for_quota(one, "red", [serving, draining]).obstacles == [draining]
    assert wait_for_quota(three, "red", [serving, draining]) is None
    assert wait_for_quota(one, "blue", [serving, draining]) is None


@pytest.mark.parametrize(
    ("waits", "stopped"),
    [
        ({A: [A]}, ["a"]),
        ({A: [B]}, []),
        ({A: [B], B: [A]}, ["b"]),
        ({A: [B], B: [B]}, ["b"]),
        ({A: [A, C]}, []),
    ],
    ids=["itself", "one that can move on", "a swap", "one that waits for itself", "partly"],
)
def test_only_a_circle_of_waits_is_broken_and_only_once(waits, stopped):
    waits = {key: waiting_for(*others) for key, others in waits.items()}
    assert [obstacle.instance for obstacle in deadlocked(waits.items(), waits)] == stopped
    assert deadlocked(waits.items(), may_interrupt={}) == []


def test_no_more_is_stopped_than_is_needed():
    small = Obstacle(B, "small", Use.SERVING, [], ["Service"])
    large = Obstacle(A, "large", Use.SERVING, [], ["Service", "ConfigMap"])
    both = refusal(*["configmaps=1,services=1"] * 3)
    assert wait_for_quota(both, "red", [small, large]).obstacles == [large]
