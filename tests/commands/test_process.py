"""What only a real process shows. The other tests run the commands in their own."""

import json
import os
import pty
import subprocess
import sys

import pytest

from spring_operator import __version__
from testbed.processes import ROOT, run
from tests.builders import node, source, substrate, template

NOISY_LIBRARY = """
import os
from spring_operator.cli.main import main, springctl
springctl.callback = lambda: os.write(1, b"noise from below Python")
main()
"""


@pytest.mark.parametrize(("mbps", "status"), [(10, 0), (-1, 2), (30, 3)])
def test_a_pipe_gets_the_same_output_and_exit_status_as_a_call(springctl, mbps, status):
    text = json.dumps([substrate(nodes=[node("a", cpu=2)]), template(), source(mbps)])
    piped, called = (
        springctl("plan", "-f", "-", stdin=text, status=status, program=program)
        for program in ("springctl", None)
    )
    assert piped.stdout + piped.stderr
    assert piped.stdout == called.stdout
    assert piped.stderr.partition(" took ")[0] == called.stderr.partition(" took ")[0]


def test_a_call_leaves_nothing_behind_for_the_next(springctl):
    def planned(mbps, program=None):
        inputs = [substrate(), template(), source(mbps)]
        done = springctl("plan", "-ojson", objects=inputs, program=program)
        return json.loads(done.stdout)["items"][0]["spec"]

    assert planned(19) != planned(21) == planned(21, "springctl")  # a remembered VM would stay


def test_what_a_library_prints_stays_out_of_the_json():
    arguments = "plan", "-f", ROOT / "examples/minimal", "-ojson"
    assert json.loads(run(sys.executable, "-c", NOISY_LIBRARY, *arguments))["items"]


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "spring_operator", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"pydantic", "networkx", "ortools", "kubernetes", "kopf", "yaml", "numpy"}


def test_version_and_completion(springctl):
    assert springctl("--version", program="springctl").stdout == f"springctl {__version__}\n"
    assert "_SPRINGCTL_COMPLETE" in springctl("completion", "bash").stdout
    assert (
        springctl("plan", "--solver", "g", program="kubectl_complete-spring").stdout
        == "greedy\n:4\n"
    )


def test_colour_and_progress_only_on_a_terminal(springctl):
    command = ["plan", "-f", str(ROOT / "examples/minimal")]
    piped = springctl(*command, program="springctl")
    assert "\x1b" not in piped.stdout + piped.stderr
    ours, theirs = pty.openpty()
    env = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {
        "TERM": "xterm"
    }
    with subprocess.Popen(
        [sys.executable, "-m", "spring_operator", *command], stdout=theirs, stderr=theirs, env=env
    ):
        shown = b""
        while b"took" not in shown and b"rror" not in shown:
            shown += os.read(ours, 4096)
    assert b"\x1b[32mTrue" in shown
    assert b"Planning minimal" in shown
