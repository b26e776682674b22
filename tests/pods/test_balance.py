"""Real proxies share load over real replicas, and go round programs that are ready yet broken."""

import time
from collections import Counter, defaultdict

import pytest

from testbed import outage
from testbed.processes import until
from tests.pods.steered import pods_of, send_signal, service, start
from tests.pods.team import VALUES, chain, sites, traffic, version

# The proxies must work under any UID, as OpenShift gives each namespace one of its own.
ANY_USER = {"workloads.proxyUser": 1000680000}
UNLISTED = "spring-operator.dev/unlisted"


def over_http2():
    """Each replica is an nginx that speaks HTTP/2, as a gRPC server does, and names its pod."""
    server = outage.steered_example()[1]["spec"]["components"][2]["versions"][0]
    (nginx,) = server["podTemplate"]["spec"]["containers"]
    nginx["command"][2] = nginx["command"][2].replace("listen 8080", "listen 8080 http2")
    nginx["env"] = [{"name": "LOCATION", "value": 'return 200 "pod=$hostname";'}]
    replicated = version(nginx, up_to=6, replicas=3, cpu={"base": 0.05})
    return chain(server=replicated, spec={"steering": {"protocol": "GRPC", "drainTime": "1s"}})


def names(pods):
    return [f"pod={pod['metadata']['name']}" for pod in pods]


@pytest.mark.parametrize("team", [ANY_USER], indirect=True)
def test_replicas_share_each_second_and_one_replaced_without_the_operator_serves(team, release):
    start(team, sites(), over_http2(), traffic(18), passing=[], per_second=60)
    first = pods_of(team, "server")
    team.stream.passes(*names(first))
    since = time.time()
    until(lambda: team.stream.results(1)[0].time > since + 9, "eight whole seconds")
    by_second = defaultdict(Counter)
    for result in team.stream.results():
        by_second[int(result.time - since)].update(result.route)
    shares = [by_second[s][pod] / by_second[s].total() for s in range(1, 9) for pod in names(first)]
    print(f"each replica's share of each second: {min(shares):.0%} to {max(shares):.0%}")
    assert shares == pytest.approx([1 / 3] * 24, abs=0.1)

    release.set(VALUES | ANY_USER | {"replicas": 0})
    team.kubectl("delete", "pod", first[0]["metadata"]["name"])
    later = pods_of(team, "server")
    assert [UNLISTED in pod["metadata"]["labels"] for pod in later].count(True) == 1
    team.stream.passes(*names(later))
    release.set(VALUES | ANY_USER)
    until(lambda: not any(UNLISTED in p["metadata"]["labels"] for p in pods_of(team, "server")))
    team.stream.passes(*names(later))
    assert team.failures() == []


def test_new_weights_need_no_dns(team):
    both = "server@east", "server@west"
    template = service(up_to=6, steering={"drainTime": "0s"})
    start(team, sites(), template, traffic(7), passing=both, per_second=50, by_ip=True)
    with outage.dns_down(team.cluster):
        team.apply(traffic(12))
        even = pytest.approx(dict.fromkeys(both, 0.5), abs=0.03)
        until(lambda: team.stream.shares(100) == even, "the new weights")
    assert team.failures() == []


@pytest.mark.parametrize("signal", ["USR1", "STOP"], ids=["answers 500", "frozen"])
def test_a_ready_program_that_is_broken_loses_its_traffic_to_the_standby(team, signal):
    network = sites("west", "north", "east", east={"cost": {"cpu": 100}})
    start(
        team,
        network,
        service(spec={"survives": "NodeFailure"}),
        traffic(1),
        passing=["server@west"],
    )
    (pod,) = pods_of(team, "server", "west")
    send_signal(team, pod, signal)
    # A request to the frozen program takes 5 s to fail, in which 100 more are sent.
    team.stream.passes("server@north", count=60 if signal == "USR1" else 120)
    first, *_ = failed = sorted(team.failures())
    # An ejected hop is tried again after 10 s.
    burst = [each.time - first.time for each in failed if each.time < first.time + 9]
    print(f"{len(burst)} failed, sent within {max(burst):.1f} s")
    (still,) = pods_of(team, "server", "west")
    assert still["status"]["containerStatuses"][0]["ready"], "Kubernetes must not have noticed"
    assert signal == "STOP" or len(burst) <= 14, "each of the two entries needs five in a row"
