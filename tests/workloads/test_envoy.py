"""The generated configuration in the real Envoy, with programs that know only their local port."""

import contextlib
import socket
from collections import Counter
from http.client import HTTPConnection
from pathlib import Path

import grpc
import pytest

from spring_operator.resources.source import EntryCounters
from spring_operator.resources.steering import HEALTH_PORT, METRICS_PORT
from testbed.processes import until
from testbed.prometheus import Prometheus
from tests.builders import link, node, source, substrate
from tests.workloads.builders import next_hop_files, planned, steered
from tests.workloads.loopback import PORT, Pods

PROTOCOLS = "HTTP", "GRPC", "TCP", "UDP"


@pytest.fixture
def run(springctl, tmp_path):
    with contextlib.ExitStack() as stack:

        def run(*objects, protocol="HTTP"):
            items = planned(springctl, *objects)
            pods = Pods(items, tmp_path, protocol)
            pods.items = items
            stack.callback(pods.stop)
            pods.start()
            return pods

        yield run
    complaints = [log.read_text() for log in tmp_path.glob("web-*.log")]
    assert [text for text in complaints if "rejected" in text or "eprecated" in text] == []


def http(address, method="POST", path="/", body=b"", client=None):
    with contextlib.closing(HTTPConnection(*address, timeout=10)) as connection:
        connection.request(method, path, body, {"x-spring-client": client} if client else {})
        answer = connection.getresponse()
        return answer.read().decode() if answer.status == 200 else answer.status


def ask(address, protocol, sender=None):
    """The server that answered."""
    if protocol == "HTTP":
        return http(address)
    if protocol == "GRPC":
        with grpc.insecure_channel("{}:{}".format(*address), [("grpc.enable_http_proxy", 0)]) as c:
            return c.unary_unary("/test/Where")(b"", timeout=10).decode()
    with socket.socket(type=socket.SOCK_DGRAM if protocol == "UDP" else socket.SOCK_STREAM) as own:
        own.settimeout(5)
        own.bind((sender or address[0], 0))
        own.connect(address)
        own.send(b"where?")
        return own.recv(100).decode()


def shares(pods, count, protocol="HTTP"):
    answers = Counter(ask(pods.address, protocol) for _ in range(count))
    return {answer: n / count for answer, n in answers.items()}


def wait_until_past_fallback(pods, fallback, protocol="HTTP"):
    """Envoy starts to serve once it knows one hop, and that may be the fallback."""

    def first_other():
        return (answer := ask(pods.address, protocol)) != fallback and answer

    assert str(until(first_other, "the planned hop")).startswith("server@")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_traffic_is_split_by_the_weights_and_counted_at_the_entry(run, tmp_path, protocol):
    pods = run(substrate(), steered(protocol), source(100), protocol=protocol)
    expected = {"server@a": 0.75, "server@b": 0.25}
    assert shares(pods, 200, protocol) == pytest.approx(expected, abs=0.03)
    query = EntryCounters(window="5s").query("default", "web")
    with Prometheus(tmp_path, METRICS_PORT, host=pods.entry.ip) as prometheus:

        def rate():
            ask(pods.address, protocol)
            return sum(float(each["value"][1]) for each in prometheus.query(query))

        until(rate, "a rate")
        assert prometheus.query(EntryCounters().query("default", "other")) == []


def test_the_counters_give_the_bytes_of_each_direction(run, tmp_path):
    pods = run(substrate(), steered(), source(10))
    with Prometheus(tmp_path, METRICS_PORT, host=pods.entry.ip) as prometheus:

        def mbps(direction):
            query = EntryCounters(direction=direction, window="1000s").query("default", "web")
            return sum(float(each["value"][1]) for each in prometheus.query(query))

        http(pods.address, body=bytes(10**7))
        until(lambda: mbps("FromClients") >= 80 / 1000, "80 Mbit in the window")
        assert mbps("ToClients") < 1e-4 < mbps("FromClients") < 3 * 80 / 1000
        assert mbps("Both") > 1000 * mbps("ToClients") > 0


def test_a_new_plan_takes_effect_without_a_restart_or_a_failure(run, springctl):
    pods = run(substrate(), steered(), source(100))
    pods.mount(planned(springctl, substrate(), steered(), source(150), pods.items[0]))
    seen = Counter()

    def is_even():
        seen.update(found := shares(pods, 20))
        return found == {"server@a": 0.5, "server@b": 0.5}

    until(is_even)
    assert seen.keys() == {"server@a", "server@b"}


@pytest.mark.parametrize("protocol", ["HTTP", "UDP"])
def test_a_live_sibling_takes_over(run, protocol):
    other = source(60, name="other", node="c")
    network = substrate(nodes=[node(name) for name in "abc"])
    service = steered(protocol, up_to=60)
    service["spec"]["arcs"][0]["maxDelayMs"] = 0
    pods = run(network, service, source(60), other, protocol=protocol)
    wait_until_past_fallback(pods, "server@c", protocol)
    assert shares(pods, 10, protocol) == {"server@a": 1}
    pods.at["server@a"].stop()
    until(lambda: shares(pods, 5, protocol) == {"server@c": 1})


def test_a_failure_deep_in_the_chain_moves_the_source_to_its_standby_and_back(run):
    nodes = [node("a", cpu=0.5), node("b", cpu=1.5), node("c", cpu=1.5), node("d", 5)]
    links = [link("a", "b"), link("b", "c"), link("a", "d", ms=3)]
    arcs = [{"from": "users", "to": "relay"}, {"from": "relay", "to": "server", "maxDelayMs": 1}]
    pods = run(
        substrate(nodes=nodes, links=links), steered(survives="NodeFailure", arcs=arcs), source(10)
    )
    files = next_hop_files(pods.items)
    wait_until_past_fallback(pods, "server@d")
    (active,) = shares(pods, 30)
    (relay,) = files["web-entry"]["outputs"][0]["hops"]
    assert "standby" not in files[f"relay@{relay['node']}"]["outputs"][0]
    pods.at[active].stop()
    until(lambda: shares(pods, 10) == {"server@d": 1}, "the standby chain")
    assert http((pods.at[f"relay@{relay['node']}"].ip, HEALTH_PORT), "GET", "/healthy") == 503
    pods.at[active].start("HTTP")
    until(lambda: shares(pods, 10) == {active: 1}, "the planned chain")


def two_rounds(answers):
    """Envoy starts to serve once it knows one hop, so the rounds begin when both have answered."""
    until(lambda: set(answers()) == {"server@a", "server@b"}, "both servers")
    return answers(), answers()


def test_a_sticky_component_keeps_its_clients_behind_another_function(run):
    pods = run(substrate(), steered(last={"sticky": True}), source(100))
    clients = [f"client-{n}" for n in range(200)]
    first, second = two_rounds(lambda: [http(pods.address, client=each) for each in clients])
    assert first == second
    assert first.count("server@a") == pytest.approx(150, abs=25)
    assert len(shares(pods, 20)) == 1, "without the header, the client's address counts"


@pytest.mark.parametrize("protocol", ["TCP", "UDP"])
def test_sticky_connections_go_by_the_clients_address(run, protocol):
    template = steered(protocol, last={"sticky": True})
    del template["spec"]["components"][1]
    template["spec"]["arcs"] = [{"from": "users", "to": "server"}]
    pods = run(substrate(), template, source(150), protocol=protocol)
    clients = [f"127.9.9.{n}" for n in range(1, 31)]
    first, second = two_rounds(lambda: [ask(pods.address, protocol, each) for each in clients])
    assert first == second
    assert set(first) == {"server@a", "server@b"}


def test_a_fixed_component_is_reached_at_its_address_whatever_its_name(run):
    origin = run(substrate(), steered(), source(10)).at["server@a"]
    name = '"}], "admin": %REQ(x)% $(HOME)\n'
    fixed = {"name": name, "role": "Fixed", "nodes": ["c"], "address": f"{origin.ip}:{PORT}"}
    components, arcs = [{"name": "users", "role": "Source"}, fixed], [{"from": "users", "to": name}]
    template = steered(name="far", components=components, arcs=arcs)
    assert shares(run(substrate(), template, source(10, "far")), 3) == {"server@a": 1}


def test_nothing_of_the_admin_interface_is_reachable_but_the_metrics(run):
    pods = run(substrate(), steered(), source(10))
    metrics, health = (pods.entry.ip, METRICS_PORT), (pods.at["relay@a"].ip, HEALTH_PORT)
    assert 'spring_source="web"' in http(metrics, "GET", "/metrics")
    for path in ("/", "/config_dump", "/quitquitquit", "/metrics/../config_dump", "/stats"):
        assert {http(at, how, path) for at in (metrics, health) for how in ("GET", "POST")} == {404}
    assert listening(pods.entry) == {METRICS_PORT, pods.address[1]}
    assert listening(pods.at["server@a"]) == {HEALTH_PORT}


def listening(pod):
    """The TCP ports of its Envoy."""
    process = Path(f"/proc/{pod.envoy.popen.pid}")
    own = set()
    for file in (process / "fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            own.add(str(file.readlink()))
    tables = (path.read_text().splitlines()[1:] for path in (process / "net").glob("tcp*"))
    rows = (line.split() for table in tables for line in table)
    return {int(r[1][-4:], 16) for r in rows if r[3] == "0A" and f"socket:[{r[9]}]" in own}
