import json
from pathlib import Path

import pytest
from spring_operator.importing.graphs import read_node_link

from spring_operator.errors import InputError
from spring_operator.importing.sources import SourceDefaults, read_sources
from spring_operator.importing.spreadsheets import read_spreadsheets

DATA = Path(__file__).with_name("data")


def imported(springctl, *arguments):
    done = springctl("import", "substrate", *arguments, "--name", "net", "-ojson")
    return json.loads(done.stdout)["spec"], done.stderr


@pytest.mark.parametrize("files", ["zoo.gml", "zoo.graphml", "zoo.json", "nodes.csv links.csv"])
def test_repeats_accents_gaps_parallel_links_and_loops(springctl, files):
    paths = [DATA / name for name in files.split()]
    spec, notes = imported(
        springctl, *paths, "--capacity", "cpu=4", "memory=1Gi", "--bandwidth", 100
    )
    assert [node["name"] for node in spec["nodes"]] == ["sao-paulo", "rio", "rio-2"]
    assert spec["nodes"][2] == {
        "name": "rio-2",
        "capacity": {"cpu": 4, "memory": 2**30},
        "cost": {"cpu": 1},
    }
    assert spec["links"] == [
        {"from": "sao-paulo", "to": "rio", "bandwidthMbps": 3500, "delayMs": 1.803},  # 361 km
        {"from": "rio", "to": "rio-2", "bandwidthMbps": 100, "delayMs": 1.803},
    ]
    for assumed in (
        "repeated names",
        "parallel links",
        "to itself",
        "no position",
        "from distance",
    ):
        assert assumed in notes


def test_vnmp_keeps_directions_and_its_own_figures_unless_overridden(springctl):
    spec, _ = imported(springctl, DATA / "instance.vnmp", "--capacity", "cpu=9,gpu=2")
    assert [(n["capacity"], n["cost"]) for n in spec["nodes"]] == [
        ({"cpu": 40, "gpu": 2}, {"cpu": 3}),
        ({"cpu": 20, "gpu": 2}, {"cpu": 5}),
    ]
    assert spec["links"][1] == {
        "from": "n1",
        "to": "n0",
        "bandwidthMbps": 50,
        "delayMs": 9,
        "costPerMbps": 2,
        "bidirectional": False,
    }
    spec, _ = imported(springctl, DATA / "instance.vnmp", "--bandwidth", 7, "--override")
    assert {link["bandwidthMbps"] for link in spec["links"]} == {7}


def prices(spec):
    return [link.get("costPerMbps") for link in spec["links"]]


@pytest.mark.parametrize(
    ("options", "expected", "note"),
    [
        ((), [0.03, None, None], "left 1 links without a price free"),
        (("--link-cost", 2), [0.03, 2, None], "kept the file's price on 3 links"),
        (("--link-cost", 2, "--override"), [2, 2, 2], "highest price"),
    ],
)
def test_link_prices_come_from_the_file_or_the_option(springctl, options, expected, note):
    spec, notes = imported(springctl, DATA / "priced-links.csv", *options)
    assert prices(spec) == expected
    assert note in notes


@pytest.mark.parametrize(
    ("heading", "price"),
    [("costPerMbps", 5), ("COST_PER_MBPS", 5), ("Price (€/Gbit/s)", 0.005), ("Cost/GB", None)],
)
def test_a_link_price_is_read_in_its_unit(heading, price):
    (span,) = read_spreadsheets({"l": f"from,to,{heading}\na,b,5\n"}, None).spans
    assert span.cost_per_mbps == price


def test_a_cost_without_a_unit_is_noted_and_that_of_a_node_is_not_a_link_price():
    graph = {
        "nodes": [{"id": "a", "price": 7}, {"id": "b"}],
        "links": [{"source": "a", "target": "b", "Cost": 3}],
    }
    topology = read_node_link(json.dumps(graph), "net.json")
    assert topology.spans[0].cost_per_mbps == 3
    ignored, assumed = topology.notes
    assert ignored == "ignored the attributes price"
    assert "'Cost' as a price per Mbit/s" in assumed


def test_a_topohub_name(springctl):
    spec, _ = imported(springctl, "sndlib/geant")
    assert (len(spec["nodes"]), len(spec["links"])) == (22, 36)
    assert (
        "TopoHub name"
        in springctl("import", "substrate", "sndlib/atlantis", "--name", "x", status=2).stderr
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "XML entities"),
        ("<graphml><graph>", "not valid GraphML"),
        ("graph [ node [ id", "not valid GML"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "no node 2"),
        ("3 1\n0 1 1 0\n", "ends where a row"),
        ("hello\n", "no header row"),
        ("from,to,delay\na,b,fast\n", "net.txt:2: delay: 'fast' is not a number"),
    ],
)
def test_a_broken_network_file_is_explained(springctl, tmp_path, content, words):
    (tmp_path / "net.txt").write_text(content)
    assert (
        words
        in springctl("import", "substrate", tmp_path / "net.txt", "--name", "x", status=2).stderr
    )


def test_node_columns_and_links_listed_both_ways():
    nodes = "Name;CPU;Memory (GiB);GPU price;label.country\nA;8;2;1,5;de\nB;500m;;;\n"
    topology = read_spreadsheets({"n": nodes, "l": "source,target\nA,B\nb,a\n"}, None)
    a, b = topology.sites.values()
    assert (a.capacity, a.cost, a.labels, b.capacity) == (
        {"cpu": 8, "memory": 2**31},
        {"gpu": 1.5},
        {"country": "de"},
        {"cpu": 0.5},
    )
    assert [span.is_directed for span in topology.spans] == [True, True]


def rates(text, decimal=None):
    sources, _ = read_sources(text, "f.csv", SourceDefaults("web", None, decimal, False))
    return [(source["spec"]["node"], source["spec"]["rateMbps"]) for source in sources]


@pytest.mark.parametrize(
    "text",
    [
        "node,rateMbps\nZürich,1250.5\n012,1000\n",
        "Traffic in May;\n\nNODE;Rate (Mbit/s)\nZürich;1.250,5\n;\n012;1.000\nTotal;2.250,5\n",
        'sep=,\n"Node","Rate"\n"Zürich","1,250.50"\n"012","1e3"\n',
        "Site\tRate Gbps\tComment\n Zürich \t1,2505\tbusy\n012\t1\t\n",
    ],
)
def test_sources_however_the_spreadsheet_saved_them(text):
    assert rates(text) == [("zurich", 1250.5), ("012", 1000)]


def test_an_ambiguous_number_asks_for_the_decimal_mark():
    with pytest.raises(InputError, match=r"f.csv:2: rate: '1.250' may be a fraction or thousands"):
        rates("node;rate\na;1.250\n")
    assert (rates("node;rate\na;1.250\n", ","), rates("node;rate\na;1.250\n", ".")) == (
        [("a", 1250)],
        [("a", 1.25)],
    )
    with pytest.raises(InputError, match="more cells than the header"):
        rates("node,rate\na,1,5\n")


def test_imported_sources_have_distinct_valid_names(springctl):
    text = (DATA / "sources.csv").read_text() + "no,1,acme\n"
    done = springctl("import", "sources", "-", "--template", "web", "-ojson", stdin=text)
    names = [each["metadata"]["name"] for each in json.loads(done.stdout)["items"]]
    assert names == ["web-zurich", "web-acme-no", "web-012", "web-acme-no-2"]


def test_bytes_titles_and_memory_are_not_misread():
    assert rates("node,Rate (MB/s)\na,10\n") == [("a", 80)]
    assert [
        site.label
        for site in read_spreadsheets({"n": "Site\nname;cpu\na;4\n"}, None).sites.values()
    ] == ["a"]
    with pytest.raises(InputError, match="write 16Gi"):
        read_spreadsheets({"n": "name,memory\na,16\n"}, None)
