"""Tells the user when a plan may be far from the best, since the price of churn will keep it."""

from spring_operator.planning.input import Cause, Context
from spring_operator.snapshot.record import REOPTIMIZE
from spring_solver import Mode

_WIDE = 0.1
# After other causes the plan was meant to stay close to the one before.
_FIRST_PLACEMENT = Cause.NEW, Cause.UNFINISHED, Cause.REOPTIMIZE


def wide_gap_note(context: Context, cause: Cause | None, gap: float | None) -> str | None:
    """None also for a gap that the user's own tolerance accepts."""
    if (
        cause not in _FIRST_PLACEMENT
        or gap is None
        or gap <= max(_WIDE, context.budget.gap_tolerance)
    ):
        return None
    if any(s.valid_template.spec.survives_node_failure for s in context.inputs.planned.values()):
        return None  # The bound leaves protection out, so no search would close the gap.
    finding = (
        f"the gap is wide: a better plan could save at most {gap:.1%} of the Substrate's first "
        "tier, and there may be none"
    )
    settings = "solver.timeLimit" + " and set solver.mode to Auto" * (context.mode == Mode.GREEDY)
    request = (
        f'kubectl annotate --overwrite substrate/{context.inputs.name} {REOPTIMIZE}="$(date +%s)"'
    )
    cure = f"To search longer, raise the Substrate's {settings}, then run `{request}`"
    on_files = "; for springctl, give a longer --time-limit with --reoptimize"
    if context.options.findings and context.network.spec.stability.apply_idle_savings:
        return f"{finding}. The idle search goes on from here"
    while_idle = ", or set its stability.applyIdleSavings" if context.options.findings else ""
    return f"{finding}. {cure}{while_idle if context.options.is_operator else on_files}"
