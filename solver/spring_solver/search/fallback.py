"""Returns to greedy's plan where the search has ended with a worse one.

That can happen, as the search sees neither exposure nor the price of moved traffic.
"""

from spring_solver.scoring.objective import price_of_moving
from spring_solver.state.incumbent import Incumbent


def fall_back(incumbent: Incumbent, greedy: Incumbent) -> None:
    """Compares by all goals. As in `steadying`, a split has a price between the same instances."""
    names = [name for name, own in incumbent.overlays.items() if own is not greedy.overlays[name]]
    judge, prices = incumbent.fork(), {}
    for name in names:
        service, versions = incumbent.services[name], incumbent.overlays[name].versions
        if versions == greedy.overlays[name].versions:
            has_churn = versions != service.previous_versions
            prices[name] = price_of_moving(incumbent.problem, service, has_churn)
    judge.prices_of_moving = prices
    theirs = judge.score({name: greedy.overlays[name] for name in names}, protecting=True)
    if theirs.compared_to(judge.score_of(names, protecting=True)) < 0:
        incumbent.adopt(greedy)
