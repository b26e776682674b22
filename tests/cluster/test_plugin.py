"""`kubectl spring` against a real API server."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.processes import tool, until
from tests.builders import source, substrate, template
from tests.cluster.checks import assert_writes_stop, converged, objects, runs
from tests.planning.test_savings import network, web


@pytest.fixture
def spring(plane, start, springctl, monkeypatch):
    """Runs a command on a planned cluster, in this process or as kubectl's plugin."""
    operator = start()
    plane.apply(
        substrate(), template(), source(10), template(namespace="red"), source(5, namespace="red")
    )
    converged(plane)
    operator.stop()
    before = objects(plane)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("KUBECONFIG", str(plane.kubeconfig))

    def run(*arguments, status=0, stdin=None, by_kubectl=False):
        if by_kubectl:
            command = [tool("kubectl"), "spring", *arguments]
            done = subprocess.run(command, input=stdin, capture_output=True, text=True)
            assert done.returncode == status, done.stderr
        else:
            done = springctl(*arguments, status=status, stdin=stdin)
        return done.stdout + done.stderr

    yield run
    assert objects(plane) == before


def test_every_command_reads_the_cluster_and_writes_nothing(plane, spring, springctl):
    assert "red" not in spring("plan").split()
    assert "red" in spring("plan", "-A").split()
    only_red = spring("plan", "-n", "red", "--context", "testbed", by_kubectl=True)
    assert "default" not in only_red.split()
    assert "7 objects are valid" in spring("validate", "-A")
    assert "are valid" in spring("validate", "--cluster", "-f", "-", stdin=json.dumps(source(7)))
    assert "next best" in spring("explain", "web", "-n", "red")
    assert "<svg" in spring("draw", "-o", "svg")
    assert "The plan does not pay" in spring("compare", "-n", "red")
    assert "First used" in spring("sweep", "--to", "8", "--steps", "2")
    assert spring("diff", "-A") == ""
    assert "~ switched dpi on a" in spring(
        "diff", "-f", "-", stdin=json.dumps(source(150)), status=1, by_kubectl=True
    )
    drained = spring("diff", "--drain", "a", status=1)
    assert "+ added dpi (vm) on b" in drained
    assert "1 more would change in other namespaces" in drained
    assert "--context" in spring("plan", "--context", "nowhere", status=2)

    exported = plane.kubectl("get", "spring", "-A", "-oyaml")
    planned = json.loads(springctl("plan", "-f", "-", "-ojson", stdin=exported).stdout)["items"]
    assert [each["spec"] for each in planned] == [each["spec"] for each in plane.all("Overlay")]


def test_kubectl_and_springctl_show_the_same_gap_and_saving(plane, start, springctl):
    operator = start("--idle-cpu=1")
    plane.apply(network("Draining"), web(), source(30))
    runs(plane, {"dpi@b": "vm"})
    plane.apply(network())
    until(lambda: "saving" in plane.get("Overlay", "web")["status"], "the saving to show")
    until(lambda: not operator.metric("spring_idle_searching"), "the search to rest")
    assert_writes_stop(plane, operator)
    ours = springctl("plan", "--kubeconfig", plane.kubeconfig).stdout
    for table in (ours, plane.kubectl("get", "overlays", "-owide")):
        headings, row = table.splitlines()[:2]
        cells = [row[headings.index(name) :].split()[0] for name in ("SAVING", "GAP")]
        assert cells == ["20.0%", "0.0%"]
