"""Plans that fit only once our own old pods give way."""

from testbed.chart import namespace
from testbed.processes import until
from tests.builders import condition
from tests.pods.team import chain, forwarder, sites, traffic, version


def test_rounded_and_shrinking_pods_give_way_in_place(team):
    unit = 0.25
    team.add_neighbour("east", leaving_cpu=4 * unit)
    sized = version(cpu={"perMbps": unit / 100})
    team.apply(sites("east", cpu=4 * unit), chain("second", dpi=sized), traffic(130, "second"))
    team.start(chain(dpi=sized), traffic(210), passing=["dpi@east"])
    team.is_deployed("second")
    before = team.containers() | team.containers("second")
    assert team.free_cpu("east") == 0, "2.1 and 1.3 are rounded up to fill the 4 units"
    team.apply(chain(dpi=sized, spec={"paused": True}))
    team.reports("Frozen")
    team.apply(chain("third", dpi=sized), traffic(50, "third"))
    team.is_deployed("third")
    team.apply(chain(dpi=sized))

    team.apply(traffic(10, "second"), traffic(10, "third"), traffic(300))
    until(lambda: team.cpus()[0] >= 3 * unit - 0.001, "the pod to grow")
    team.apply(traffic(110), traffic(270, "third"))
    until(lambda: team.cpus("third")[0] >= 2.7 * unit - 0.001, "the third pod to get the room")
    team.settles("dpi@east")
    assert team.containers() | team.containers("second") == before
    assert team.failures() == []


def test_a_new_version_starts_where_there_is_room_and_replaces_the_old_only_if_it_must(team):
    team.add_neighbour("west", leaving_cpu=1)

    def large(name):
        return chain(dpi=version(name=name, cpu={"base": 0.8}))

    team.start(sites("east", "west"), large("one"), traffic(50), passing=["dpi@east"])
    team.apply(large("two"))
    team.settles("dpi@west")
    assert team.failures() == []

    team.apply(sites("east", "west", east={"state": "Draining"}))
    team.apply(large("three"))
    team.settles("dpi@west")
    assert len(team.events("Interrupted")) == 1


def test_a_host_port_moves_with_an_update_and_is_handed_over_only_if_it_must(team):
    def update(folder):
        return chain(dpi=version(forwarder(host_port=18080, workingDir=folder)))

    team.cluster.apply(namespace(team.namespace, "privileged"))
    team.start(sites("east", "west"), update("/"), traffic(50), passing=["dpi@east"])
    team.apply(update("/tmp"))
    team.stream.passes("dpi@west")
    team.settles("dpi@east")  # It returns once the old pod has freed the port.
    assert team.failures() == []

    team.apply(sites("east"), update("/var"))
    team.settles("dpi@east")
    assert team.pods()[0]["spec"]["containers"][0]["workingDir"] == "/var"
    assert team.events("Interrupted")


def test_a_full_quota_of_services_is_freed_by_the_instance_that_goes(team):
    team.kubectl("create", "quota", "services", "--hard=services=1")
    team.start(sites(), chain(dpi=version()), traffic(50), passing=["dpi@east"])
    team.apply(sites(east={"state": "Draining"}))
    team.settles("dpi@west")
    assert len(team.events("Interrupted")) == 1


def test_a_full_quota_of_pods_stops_no_more_of_them_than_it_must(team):
    team.start(sites(), chain(dpi=version(up_to=30)), traffic(50), passing=["dpi@east", "dpi@west"])
    team.kubectl("create", "quota", "pods", "--hard=pods=3")  # The client is one of the three.
    until(lambda: "3/3" in team.kubectl("get", "quota"), "the quota to count")
    team.apply(chain(dpi=version(name="large")))
    team.settles("dpi@east")
    assert len(team.events("Interrupted")) == 1


def test_a_pod_that_cannot_grow_beside_a_neighbour_moves_and_is_never_stopped_for_it(team):
    service = chain(dpi=version(cpu={"perMbps": 0.01}))
    team.start(sites("east"), service, traffic(20), passing=["dpi@east"])
    before = team.containers()
    team.add_neighbour("east", leaving_cpu=0)
    team.apply(traffic(70))
    assert "Deferred" in condition(team.says("Overlay", "Resizing"))["message"]
    team.stream.passes("dpi@east")
    assert team.containers() == before
    team.apply(sites("east", "west"))
    team.settles("dpi@west")
    assert team.failures() == []
