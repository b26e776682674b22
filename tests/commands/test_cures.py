"""Errors in manifests that say what to write instead."""

import json
import re

import pytest

from spring_operator.files.folders import unread_folders
from spring_operator.planning.planner import errors_in
from spring_operator.snapshot.reader import SnapshotReader
from tests.builders import VM, link, source, substrate, template
from tests.planning.simulation import Simulation


def version(**fields):
    return template(versions=[VM | fields])


def sending(rate):
    return template(arcs=[{"from": "users", "to": "dpi", "rate": rate}])


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        (substrate(links=[link("a", "b", mbps="40G")]), "(Mbit/s), not '40G'; write 40000"),
        (substrate(links=[link("a", "b", ms="250us")]), "(milliseconds), not '250us'; write 0.25"),
        (substrate(links=[link("a", "b", mbps="fast")]), "a plain number (Mbit/s), not 'fast'"),
        (substrate(links=[link("a", "b", costPerMbps="20/Gbps")]), "; write 0.02"),
        (substrate(stability={"minGainPercent": "15 %"}), "; write 15"),
        (substrate(stability={"churnBudgetPerHour": "6/h"}), "; write 6"),
        (source("1.5 Gbps"), "; write 1500"),
        (template(delay="2s"), "; write 2000"),
        (version(levels=[{"upToMbps": "100MB/s"}]), "; write 800"),
        (version(processingTimeMs={"base": "3ms"}), "; write 3"),
        (version(processingTimeMs={"perMbpsOf": {"users": "20us"}}), "; write 0.02"),
        (sending({"base": "2Gbps"}), "; write 2000"),
        (version(levels=[{"demand": {"cpu": {"perMbps": "1Gbps"}}}]), "0.5, 500m or 4Gi"),
        (version(levels=[{"demand": {"cpu": "250m"}}]), "write {base: 250m} for a fixed amount"),
        (version(processingTimeMs="2ms"), "write {base: 2} for a fixed amount"),
        (sending(0.5), "or {perMbps: 0.5} for so much per Mbit/s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_says_what_to_write(wrong, cure):
    others = [each for each in (substrate(), template()) if each["kind"] != wrong["kind"]]
    ((_, error),) = errors_in(SnapshotReader().read([*others, wrong]))
    assert re.search(rf"{re.escape(cure)}(?![\d.])", error.message)


def test_files_name_the_namespace_of_a_template_and_a_status_does_not(springctl):
    inputs = [substrate(), template(namespace="staging"), source()]
    said = springctl("validate", objects=inputs, status=2).stderr
    assert "'web' is in namespace staging, not in default; set metadata.namespace: staging" in said
    status = json.dumps(Simulation(*inputs).get("SourceInstance")["status"])
    assert "TemplateNotFound" in status
    assert "staging" not in status


@pytest.fixture
def tree(tmp_path):
    for name, content in {
        "net.json": [substrate(), template()],
        "east/rates/web.json": source(),
        ".old/web.json": source(),
        "tools/package.json": {"name": "other"},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(json.dumps(content))
    return tmp_path


def test_unread_manifests_are_mentioned(springctl, tree):
    said = springctl("plan", "-f", tree).stderr
    assert f"manifests in folder {tree}/east/rates were not read; add -R" in said
    done = springctl("validate", "-R", "-f", tree)
    assert (done.stdout, done.stderr) == ("3 objects are valid\n", "")


def test_a_folder_that_is_given_too_is_not_unread(tree):
    assert unread_folders([str(tree), str(tree / "east/rates")]) == []
