"""springctl replay, as a user runs it."""

import csv
import io
import itertools
import json

import pytest

from spring_operator.cli.output import printing
from tests.builders import VM, link, node, source, substrate, template

SERVICE = [substrate(nodes=[node("a", gpu=1)], window="15m"), template(), source()]
SWING = "time,node,rateMbps\n2024-03-01 00:00,a,100\n2024-03-01 01:00,a,2\n2024-03-01 02:00,a,100"
COMPARED = "--stability", "current", "--stability", "window=2h"


@pytest.fixture
def replay(springctl):
    def run(*arguments, series=SWING, objects=SERVICE, **how):
        return springctl(
            "replay", "-", "--iterations=2", *arguments, stdin=series, objects=objects, **how
        )

    return run


def test_the_table_has_the_steps_the_totals_and_the_alert(replay, tmp_path):
    plot = tmp_path / "day.svg"
    alert = "--churn-alert", "changes=1,range=1h"
    done = replay(*COMPARED, *alert, "--fail", "a@02:30", "--plot", plot)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "2024-03-01 01:15 2 2 0.8 1.2 0.8 1 0 0 vm=1 window" in lines
    assert "window=2h 1 0.0% 8.33 2.53 75.24% 5 - 1" in lines
    assert "current: Some traffic is unserved for 30m in all, first at 2024-03-01 02:30." in lines
    fired = "SpringOverlayChurnHigh fires for default/web from 2024-03-01 01:20:30 to the end."
    assert f"current: {fired}" in lines
    drawn = plot.read_text()
    for text in "window=2h", "churn alert fires", "a is down", "unserved", "accelerated":
        assert f"<!-- {text} -->" in drawn


def test_json_and_csv_have_the_same_steps(replay):
    runs = json.loads(replay(*COMPARED, "-ojson").stdout)
    assert [(run["setting"], run["changes"], run["alerts"]) for run in runs] == [
        ("current", 2, []),
        ("window=2h", 0, []),
    ]
    rows = csv.DictReader(io.StringIO(replay(*COMPARED, "-ocsv").stdout))
    assert [(r["setting"], r["at"], float(r["cost"]), int(r["vm"])) for r in rows] == [
        (run["setting"], step["at"], step["cost"], step["versions"].get("vm", 0))
        for run in runs
        for step in run["steps"]
    ]


def test_released_csv_columns_keep_their_places(replay):
    assert replay(*COMPARED, "-ocsv").stdout.startswith(
        "setting,at,seconds,requestedMbps,servedMbps,cost,time,churn,heldBack,movedMbps,"
        "replicas,alertsFiring,events,accelerated,vm,"
    )
    assert replay(*COMPARED, "-ocsv", "--summary").stdout.startswith(
        "setting,changes,movedMbps,movedSharePerSample,meanCost,meanTime,servedShare,"
        "secondsShort,alerts,"
    )


def test_a_failure_makes_a_source_late_for_a_while(replay):
    links = [link("a", "b", ms=1), link("a", "c", ms=8)]
    network = substrate(nodes=[node("a", cpu=0), node("b"), node("c", price=9)], links=links)
    objects = [network, template(versions=[VM], maxLatencyMs=6), source()]
    options = "--solver=greedy", "--fail", "b@1h..2h", "-ojson"
    done = replay(*options, series="hour,a\n0,10\n3,5", objects=objects)
    (run,) = json.loads(done.stdout)
    assert [step["latencyMs"] for step in run["steps"]] == [5, 12, 5, 3]
    assert (run["worstLatencyMs"], run["lateSteps"], run["secondsLate"]) == (12, 1, 3600)
    assert "over its latency budget for 1h in all" in done.stderr


def test_traffic_that_waits_for_pods_has_the_last_columns_a_finding_and_a_colour(replay, tmp_path):
    slow = template(versions=[VM | {"startupTime": "90s", "maxReplicas": 2}], requestBytes=125_000)
    slow["spec"]["components"][1]["versions"][0]["levels"] = [{"upToRps": 40, "demand": {}}]
    del slow["spec"]["components"][1]["versions"][0]["processingTimeMs"]
    given = {"series": "hour,a\n0,30\n1,70", "objects": [SERVICE[0], slow, source()]}
    rows = list(csv.reader(io.StringIO(replay("-ocsv", **given).stdout)))
    assert [row[-1] for row in rows] == ["waitingRps", "0", "30", "0"]
    lines = replay("--plot", tmp_path / "day.svg", **given).stdout.splitlines()
    assert [line.split()[3] for line in lines[:4]] == ["WAITING-RPS", "0", "30", "0"]
    assert "Some traffic waits for pods to start for 1m30s in all, first at 01:00." in lines
    assert "<!-- waits for pods -->" in (tmp_path / "day.svg").read_text()


def test_one_template_of_several_with_a_unit_and_a_scale(replay):
    objects = [substrate(), template(versions=[VM]), template("other"), source(7, "other")]
    options = "--template=web", "--unit=Gbps", "--scale=0.01", "--summary", "-ocsv"
    done = replay(*options, series="hour,a\n0,1\n1,3", objects=objects)
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert float(row["meanCost"]) == 3  # 1 + 0.1 x, at 10 and at 30
    assert "added a source of web at: a" in done.stderr


def test_the_example_day_is_served(springctl):
    example = "examples/video-streaming"
    options = "--solver=greedy", "--iterations=0", "--summary", "-ojson"
    (run,) = json.loads(springctl("replay", f"{example}/day.csv", "-f", example, *options).stdout)
    assert run["servedShare"] == 1
    assert run["changes"] > 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--fail", "b@1h"], "there is no node 'b'"),
        (["--template", "wbe"], "did you mean 'web'"),
        (["--plot", "nowhere/day.svg"], "there is no folder nowhere"),
        (["--scale", "nan"], "--scale"),
        (["-f", "-"], "cannot be both"),
    ],
)
def test_bad_options_are_refused(replay, arguments, said):
    assert said in replay(*arguments, status=2).stderr


@pytest.mark.parametrize(
    "series",
    [
        "time,a\n00:00,100\n01:00,300",
        "time,a (rpm)\n00:00,6000\n01:00,18000",
        "time,a_mbps\n00:00,1\n01:00,3",
    ],
)
@pytest.mark.parametrize("sources", [[], [source(None, rateRps=1)]], ids=["new", "in-requests"])
def test_a_template_in_requests_is_replayed_in_requests(replay, series, sources):
    objects = [SERVICE[0], template(requestBytes=1250), *sources]
    header, *rows = map(str.split, replay(series=series, objects=objects).stdout.splitlines()[:3])
    assert header[:3] == ["AT", "ASKED-RPS", "SERVED-RPS"]
    assert [row[1:3] for row in rows] == [["100", "100"], ["300", "300"]]


def test_a_series_in_requests_needs_their_size(replay):
    done = replay("--unit", "req/s", series="time,a\n00:00,1\n01:00,3", status=2)
    assert "set requestBytes in ServiceTemplate default/web" in done.stderr


def test_progress_goes_to_a_redirected_standard_error_now_and_then(springctl, monkeypatch):
    monkeypatch.setattr(printing, "monotonic", itertools.count(step=3).__next__)
    series = "minute,a\n" + "".join(f"{5 * n},{100 + n}\n" for n in range(5))
    result = springctl("replay", "-", "-ojson", stdin=series, objects=SERVICE)
    assert [line for line in result.stderr.splitlines() if "% after" in line] == [
        "Replaying current (1 of 1): 20% after 6 s",
        "Replaying current (1 of 1): 60% after 12 s",
    ]
    assert "with --time-limit, each plan searches in full" in result.stderr
    assert len(json.loads(result.stdout)[0]["steps"]) == 5
