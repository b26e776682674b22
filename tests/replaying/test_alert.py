"""The replay's churn alert against the chart's rule, as promtool evaluates it."""

import random
from types import SimpleNamespace

import pytest
import yaml

from spring_operator.cli.commands.replay import replay
from spring_operator.objects import OVERLAY, Key
from spring_operator.replaying.alert import ALERT, INTERVAL, SCRAPE_DELAY, ChurnRule, firings
from spring_operator.replaying.settings import read_rule
from testbed.operator import CHART
from testbed.processes import run, tool

END, BEFORE = 3 * 3600, 3600  # Prometheus has been scraping for an hour when the replay begins
KINDS = "added", "removed", "switched"


def step(offset, name, is_created=False, **changes):
    key = Key(OVERLAY, "default", name)
    return SimpleNamespace(
        offset=offset, changes={key: changes}, created={key} if is_created else ()
    )


def history():
    steps = [step(0, name, True, added=40) for name in ("steady", "nine", "ten", "random")]
    steps += [step(600, "nine", added=9), step(600, "ten", added=4, removed=6)]
    steps += [step(900, "late", True, added=40), step(1500, "late", added=3, switched=8)]
    rng = random.Random(0)
    for offset in rng.sample(range(END), 32):
        steps.append(step(offset, "random", **{rng.choice(KINDS): rng.randint(1, 3)}))
    return sorted(steps, key=lambda each: each.offset)


def scraped(steps, overlay, kind):
    """The counter, on a grid that has both the scrapes and the evaluations."""
    own = [each for each in steps if overlay in each.changes]
    values = []
    for time in range(-BEFORE, END, SCRAPE_DELAY):
        past = [each for each in own if each.offset <= time or each.offset == 0]
        total = sum(each.changes[overlay].get(kind, 0) for each in past)
        values.append(str(total) if past and time % INTERVAL == SCRAPE_DELAY else "_")
    labels = f'namespace="default",overlay="{overlay.name}",change="{kind}"'
    return {"series": f"spring_overlay_changes_total{{{labels}}}", "values": " ".join(values)}


def chart_rule(*settings):
    values = ("enabled=true", *(f"churnHigh.{each}" for each in settings))
    text = run(tool("helm"), "template", CHART, *(f"--set=prometheusRule.{v}" for v in values))
    (found,) = (d for d in yaml.safe_load_all(text) if d and d["kind"] == "PrometheusRule")
    return next(rule for rule in found["spec"]["groups"][0]["rules"] if rule["alert"] == ALERT)


@pytest.mark.parametrize("settings", [(), ("changes=4", "range=10m", "for=100s")])
def test_promtool_agrees_at_every_evaluation(tmp_path, settings):
    steps = history()
    found = firings(steps, END, read_rule(",".join(settings)) if settings else ChurnRule())
    assert sum(firing.overlay.name == "random" for firing in found) > 1
    expectations = [
        {
            "expr": 'count by (overlay) (ALERTS{alertstate="firing"})',
            "eval_time": f"{BEFORE + time}s",
            "exp_samples": [
                {"labels": f'{{overlay="{firing.overlay.name}"}}', "value": 1}
                for firing in found
                if firing.start <= time < (firing.end or END)
            ],
        }
        for time in range(0, END, INTERVAL)
    ]
    overlays = {overlay for each in steps for overlay in each.changes}
    case = {
        "interval": f"{SCRAPE_DELAY}s",
        "input_series": [scraped(steps, overlay, kind) for overlay in overlays for kind in KINDS],
        "promql_expr_test": expectations,
    }
    rules = {"groups": [{"name": "churn", "rules": [chart_rule(*settings)]}]}
    tests = {"rule_files": ["rules.yaml"], "evaluation_interval": f"{INTERVAL}s", "tests": [case]}
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    (tmp_path / "tests.yaml").write_text(yaml.safe_dump(tests))
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", tmp_path / "tests.yaml")


def test_a_first_placement_does_not_fire_and_reaching_the_threshold_does():
    found = {f.overlay.name: (f.start, f.end) for f in firings(history(), END, ChurnRule())}
    del found["random"]
    assert found == {"ten": (930, 2400), "late": (1830, 3300)}


def test_the_defaults_are_the_charts():
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    defaults = ChurnRule().manifest()
    assert defaults.items() <= values["prometheusRule"]["churnHigh"].items()
    assert values["serviceMonitor"]["interval"] == f"{INTERVAL}s"
    (option,) = (each for each in replay.params if each.name == "churn_alert")
    assert read_rule(option.default).manifest() == defaults
