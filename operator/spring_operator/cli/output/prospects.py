"""How much better a plan could be, in words: the gap, and the saving of re-optimising."""

from collections.abc import Sequence

from spring_operator.cli.output.printing import note
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.output.prospects import gap_percent
from spring_operator.planning.stages.rounds import Answer, standing_of
from spring_operator.resources.overlay import Saving
from spring_operator.resources.parsing import parse
from spring_operator.snapshot.record import REOPTIMIZE
from spring_operator.wording import figure, signed

_LISTED = 5
_MEANING = (
    "GAP is of the whole Substrate's first tier plus the price of changes, as of the Overlay's "
    "last revision. SAVING is of the service's own first tier, with changes free"
)


def saving_of(outcome: Outcome) -> Saving | None:
    stored = outcome.manifest["status"].get("saving") if outcome.manifest else None
    return parse(Saving, stored, "")[0] if stored else None


def saving_in_words(outcome: Outcome) -> str | None:
    if not (saving := saving_of(outcome)):
        return None
    state = outcome.service
    template = f"-n {state.namespace} stpl/{state.template_name}"
    return (
        f"re-optimising would save {saving.percent} of its first tier (cost {signed(-saving.cost)},"
        f" churn {saving.changes}). `diff --reoptimize` shows how, and "
        f'`kubectl annotate --overwrite {template} {REOPTIMIZE}="$(date +%s)"` asks for it'
    )


def print_savings(outcomes: Sequence[Outcome]) -> None:
    found = [(saving, each) for each in outcomes if (saving := saving_of(each))]
    found.sort(key=lambda pair: -pair[0].cost)
    note(*(f"{each.service.name}: {saving_in_words(each)}" for _, each in found[:_LISTED]))
    if rest := [saving.cost for saving, _ in found[_LISTED:]]:
        note(f"{len(rest)} more Overlays have a saving (cost {signed(-sum(rest))} in all)")
    if found:
        note(_MEANING)


def unserved_in_words(answer: Answer) -> str:
    solution = answer.solution
    if solution.optimal or not (least := solution.least_unserved_mbps):
        return ""
    unserved = standing_of(solution, *answer.problem.services).unserved_mbps
    return f"; {figure(unserved)} Mbit/s are unserved, with a lower bound of {figure(least)}"


def proof_in_words(answer: Answer) -> str:
    if answer.is_all_settled:
        return "; nothing has changed, so the Overlays stay unless you give --reoptimize"
    problem, solution = answer.problem, answer.solution
    priced = (s.previous_versions and s.min_gain_percent != 0 for s in problem.services)
    price = " with the price of changes" if problem.min_gain_percent and any(priced) else ""
    if solution.optimal or answer.bound is None or answer.gap is None:
        return f", proven optimal{price}" if solution.optimal else ""
    return (
        f"; the first tier{price} is {figure(solution.objective[0])} with a lower bound of "
        f"{figure(answer.bound)}, so a better plan could save at most {gap_percent(answer.gap)}"
    )
