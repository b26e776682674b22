"""No manifest, however damaged or swollen, gives anything but a result or an InputError."""

import copy
import json
import os
import random
import tracemalloc
from collections import Counter

import pytest
import yaml
from click.testing import CliRunner

from spring_operator.cli.commands.plan import UNSERVED
from spring_operator.cli.main import springctl
from spring_operator.errors import InputError
from spring_operator.files.documents import parse_documents
from spring_operator.files.manifests import load
from spring_operator.files.text import TextReader
from testbed.processes import ROOT
from tests.builders import source
from tests.planning.simulation import Simulation

SEED, ROUNDS = int(os.environ.get("SPRING_TEST_SEED", 0)), 150
SAMPLES = "examples/steering/service.yaml", "tests/planning/stored/0.1.0.yaml"
ODD_VALUES = [
    *(None, True, 0, -1, 0.5, 1e308, 10**400, float("nan"), float("inf")),
    *("", " ", "x", "10G", "1e99E", "9" * 5000, "999999h" * 100, "\ud800", "\0", "a.b[0]"),
    *([], [None], [[]], ["x"], [{}], {}, {"": None}, {"name": []}, {"\ud800": 1}),
]
ODD_TEXT = [
    *"\t\n:-,[]{}'\"#&*!|>%@`?\\\0\x85\u2028",
    *("&a ", "*a", "<<: ", "? ", "!!binary ", "---\n", "%YAML 9.9\n", '"\\ud800"', "9" * 5000),
]


def slots(value):
    keys = value if isinstance(value, dict) else range(len(value))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def with_odd_values(documents, draw):
    documents = copy.deepcopy(documents)
    every = list(slots(documents))
    for holder, key in draw.sample(every, draw.randint(1, 2)):
        other, its_key = draw.choice(every)
        holder[key] = copy.deepcopy(draw.choice([*ODD_VALUES, *[other[its_key]] * 8]))
    return json.dumps(documents)


def with_odd_text(text, draw):
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(text))
        text = text[:start] + draw.choice(ODD_TEXT) + text[start + draw.choice([0, 1, 20]) :]
    return text


def damaged(sample, seed, rounds):
    text, draw = (ROOT / sample).read_text(), random.Random(seed)
    documents = parse_documents(text, sample)
    for _ in range(rounds):
        yield with_odd_values(documents, draw)
        yield with_odd_text(text, draw)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_manifest_is_planned_or_refused(sample):
    command = ["plan", "--workloads", "--solver", "greedy", "-f", "-"]
    endings = Counter()
    for text in damaged(sample, SEED, ROUNDS):
        try:
            done = CliRunner().invoke(springctl, command, text, catch_exceptions=False)
            assert done.exit_code in (0, UNSERVED), done.output
            endings["planned"] += 1
        except InputError:
            endings["refused"] += 1
    assert endings.keys() == {"planned", "refused"}


@pytest.mark.parametrize("anchored", ["&a TEXT", "&a {? TEXT : 1}", "{? &a TEXT : 1}"])
def test_aliases_of_a_long_text_count_by_its_length(anchored):
    text = f"- {anchored.replace('TEXT', 'x' * 100_000)}\n" + "- *a\n" * 1000
    with pytest.raises(InputError, match="aliases expand"):
        parse_documents(text, "")


def test_a_long_key_is_not_kept_once_for_each_value_below_it():
    text = yaml.safe_dump({"k" * 100_000: [0] * 1000})
    tracemalloc.start()
    try:
        parse_documents(text, "")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20 * len(text)


def test_a_time_that_would_overflow_does_not_stop_the_operator():
    text = (ROOT / SAMPLES[1]).read_text().replace('"time":"2030-01-01T00', '"time":"9999-12-31T23')
    cluster = Simulation(*yaml.safe_load_all(text))
    cluster.apply(source(30))
    assert cluster.get()["status"]["servedMbps"] == 30


def test_dots_in_a_pod_template_are_text():
    document = {"podTemplate": {"args": ["...", 1]}}
    assert parse_documents("podTemplate: {args: [..., 1]}", "") == [document]


def test_a_link_to_itself_is_an_error(tmp_path):
    (tmp_path / "loop.yaml").symlink_to("loop.yaml")
    (error,) = load([str(tmp_path)], TextReader(print), "default", recursive=False).errors
    assert "loop.yaml: " in error
