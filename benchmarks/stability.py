"""What following changes costs: in churn over a day, and in time among many services."""

import random
import statistics

from benchmarks import cases
from benchmarks.running import plan_here
from spring_operator.planning.options import Options
from spring_operator.resources.kinds import SOURCE
from spring_solver import Mode


def follow_a_day(seed: int) -> None:
    print("\n| minGainPercent | changes in a day | summed cost and time |\n| --- | --- | --- |")
    for percent in (0, 10, 25, 50):
        overlays, changes, total = [], 0, 0.0
        for network, *rest in cases.day(seed):
            network = network | {
                "spec": network["spec"] | {"stability": {"minGainPercent": percent}}
            }
            is_first = not overlays
            overlays = plan_here([network, *rest, *overlays], Options(time_limit=1)).overlays
            status = overlays[0]["status"]
            assert status["served"] == "100%"
            changes += 0 if is_first else status["churn"]
            total += status["cost"] + status["time"]
        print(f"| {percent} | {changes} | {total:.0f} |", flush=True)


def change_one_source(seed: int, seconds: float, case: cases.Case | None = None) -> None:
    print(
        "\n| solver | 200 services, cold | one source changed (median of 9) |\n| --- | --- | --- |"
    )
    case, rng = case or cases.scale(200, seed), random.Random(seed)
    for mode in (Mode.GREEDY, Mode.AUTO):
        options, warm = Options(mode, seconds), []
        cold = plan_here(case, options)
        for source in rng.sample([each for each in case if each["kind"] == SOURCE], 9):
            changed = source | {
                "spec": source["spec"] | {"rateMbps": source["spec"]["rateMbps"] + 3}
            }
            inputs = [changed if each is source else each for each in case]
            warm.append(plan_here([*inputs, *cold.overlays], options).paced.seconds)
        print(
            f"| {mode} | {cold.paced.seconds:.2f} s | {statistics.median(warm):.3f} s |", flush=True
        )
