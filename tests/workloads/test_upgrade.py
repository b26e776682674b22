"""What an earlier release left in a cluster goes on running under this one."""

from datetime import timedelta

import pytest

from spring_operator.objects import KINDS
from spring_operator.workloads.labels import NEXT_HOPS
from tests.workloads.builders import FIRST, STEERING, stored_by
from tests.workloads.memory import Cluster, named

# These settings are part of a pod template, yet new values must not restart a pod.
OTHER_SETTINGS = {"stop_delay": 9}


def left_by(release, **settings):
    """A cluster with that release's objects and running pods, which this release has not seen."""
    zones = ({"topology.kubernetes.io/zone": zone} for zone in ("east", "west", "north"))
    cluster = Cluster(
        *(named(name, **zone) for name, zone in zip("abc", zones, strict=True)), **settings
    )
    cluster.now += timedelta(hours=1)
    for manifest in stored_by(release):
        if manifest["kind"] in KINDS:
            cluster.store([manifest])
        else:
            cluster.kubernetes.save(manifest)
    for _ in range(3):  # The first file has no pods, so they are made, started and found available.
        cluster.kubernetes.act()
        cluster.kubernetes.now += timedelta(seconds=3)
    return cluster


def parts(cluster, kind, field):
    return {key.name: each[field] for key, each in cluster.kubernetes.all(kind).items()}


@pytest.mark.parametrize("settings", [{}, OTHER_SETTINGS], ids=["same settings", "other settings"])
@pytest.mark.parametrize(("release", "pods"), [(FIRST, 3), (STEERING, 9)])
def test_no_pod_is_restarted_or_resized_and_no_file_changes(release, pods, settings):
    cluster = left_by(release, **settings)
    before = parts(cluster, "Pod", "spec"), parts(cluster, "ConfigMap", "data")
    assert len(before[0]) == pods
    assert cluster.reconcile().run(300) == []
    assert (parts(cluster, "Pod", "spec"), parts(cluster, "ConfigMap", "data")) == before
    assert {step.status.reason for step in cluster.steps} == {"Deployed"}
    assert cluster.events == []


def test_the_latest_release_needs_no_write_at_all():
    cluster = left_by(STEERING)
    before = {key: repr(each) for key, each in cluster.kubernetes.objects.items()}
    cluster.step()
    assert len(cluster.steps) == 3
    assert {key: repr(each) for key, each in cluster.kubernetes.objects.items()} == before
    assert all(
        NEXT_HOPS in each["annotations"] for each in parts(cluster, "Pod", "metadata").values()
    )


def test_another_proxy_image_does_restart_the_steered_pods():
    writes = left_by(STEERING, proxy_image="envoy:next").step()
    assert sorted(write.removeprefix("roll ") for write in writes) == [
        "calls-entry",
        "media@a",
        "proxy@b",
        "proxy@c",
        "sessions@a",
        "sessions@b",
        "web-entry",
    ]
