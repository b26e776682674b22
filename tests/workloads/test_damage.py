"""The rollout copes with damaged objects, and with pod templates that are gone."""

from spring_operator.workloads.labels import LAUNCH, NEXT_HOPS, UNUSED_SINCE
from tests.workloads.builders import DRAINING, chain, network, table, version
from tests.workloads.memory import deployed

WITHOUT_POD = {"name": "plain", "levels": version()["levels"]}
NO_SIZE = '{"size": {"requests": {"cpu": NaN}, "limits": {}}, "stop_delay": 5}'


@table(
    "damage",
    {
        "no JSON": lambda text: text[:-5],
        "a list": lambda text: "[]",
        "no outputs": lambda text: text.replace('"outputs"', '"other"'),
        "a hop without a name": lambda text: text.replace('"name": "web-dpi', '"x": "web-dpi'),
        "a weight in words": lambda text: text.replace('"weight": 1', '"weight": "all", "x": 1'),
        "no load": lambda text: text.replace('"loadMbps"', '"other"'),
    },
)
def test_a_damaged_next_hop_file_is_written_anew(damage):
    cluster = deployed()
    files = cluster.stored("ConfigMap", "users@a")["data"]
    before = dict(files)
    files["next-hops.json"] = damage(files["next-hops.json"])
    assert files != before
    cluster.run(1)
    assert cluster.stored("ConfigMap", "users@a")["data"] == before
    assert (cluster.events, cluster.workloads()["reason"]) == (["DriftReverted"], "Deployed")


@table(
    ("kind", "instance", "annotation", "text"),
    {
        "a drain in the year 9999": ("ConfigMap", "dpi@a", UNUSED_SINCE, "9999-12-31T23:59:59Z"),
        "a drain before the year 1": ("ConfigMap", "dpi@a", UNUSED_SINCE, "0001-01-01T00:00+09:00"),
        "a size that is no number": ("Deployment", "dpi@b", LAUNCH, NO_SIZE),
        "a notice without a time": ("Pod", "dpi@b", NEXT_HOPS, "{} \N{SUPERSCRIPT TWO}"),
        "a notice from the far future": ("Pod", "dpi@b", NEXT_HOPS, "{} " + "9" * 400),
    },
)
def test_a_damaged_annotation_does_not_stop_the_rollout(kind, instance, annotation, text):
    cluster = deployed().apply(network(a=DRAINING))
    cluster.run(3)
    edited = cluster.pods(instance)[0] if kind == "Pod" else cluster.stored(kind, instance)
    notes = edited["metadata"]["annotations"]
    notes[annotation] = text.replace("{} ", f"{notes[annotation]} ")
    assert cluster.run(100)[-1] == "91: delete dpi@a"
    assert cluster.states() == {"dpi@b": "Available"}


def test_an_instance_that_loses_its_pod_template_keeps_only_its_file():
    """Its name stays the same, as its pod had no ports."""
    cluster = deployed(chain(proxy=version(), dpi=version(ports=[])))
    name = cluster.stored("Deployment", "dpi@a")["metadata"]["name"]
    assert cluster.apply(chain(proxy=version(), dpi=WITHOUT_POD)).run(300) == ["91: delete dpi@a"]
    assert [key.kind for key in cluster.kubernetes.objects if key.name == name] == ["ConfigMap"]
    assert cluster.routes("proxy@a") == "dpi@a"


def test_a_template_that_loses_all_its_pod_templates_leaves_nothing_behind():
    cluster = deployed()
    cluster.apply(chain(dpi=WITHOUT_POD)).run(300)
    assert {key.kind for key in cluster.kubernetes.objects} == {"Node"}
    assert cluster.workloads() == {}
