"""A world whose operator also has an idle search, whose rounds run when a test says so."""

from dataclasses import replace
from datetime import timedelta

from spring_operator.controller.plans.idle.agenda import Agenda
from spring_operator.controller.plans.jobs import Job, Request
from spring_operator.controller.plans.worker import Planners
from spring_operator.planning.input.findings import Findings
from spring_solver import Mode
from tests.builders import placement
from tests.planning.world import World


class Idling(World):
    """Plans are greedy's, so there is something left for the search to find."""

    def __init__(self, *manifests, **how):
        super().__init__(*manifests, **how)
        self.options = replace(self.options, findings=Findings())
        self.restart()

    def restart(self):
        self.agenda, self.rounds, self.written = Agenda(self.now), 0, []
        return self.settle()

    def apply(self, *manifests):
        self.put(*manifests)
        self.agenda.owe(self.now)
        return self.settle()

    def write(self, writes, lands=lambda: True):
        self.written += [*writes.overlays, *writes.statuses]
        super().write(writes, lands)

    def search(self):
        search, _ = self.agenda.begin_round(self.now)
        options = replace(self.options, mode=Mode.AUTO, findings=None, seed=self.rounds)
        job = Job("net", options, self.now, self.inventory, search=search)
        found = Planners().search(Request(job, self._index.objects("net"), ()))
        self.agenda.end_round(found, self.now)
        self.rounds += bool(found)
        return self

    def review(self):
        while due := self.agenda.begin_review(self.now):
            quiet, self.options = self.options, replace(self.options, findings=due[1])
            self.write(writes := self.plan())
            self.options = quiet
            self.agenda.end_review(due[0], writes.figures.review, self.now)
        return self

    def idle(self):
        """Searches and reviews until nothing is due."""
        while self.agenda.search_at and self.agenda.search_at <= self.now:
            assert self.rounds < 40, "the search does not rest"
            self.search().review()
        return self

    def wait(self, **time):
        self.now += timedelta(**time)
        return self.settle().review().idle()

    def status(self, name="web"):
        return self.get("Overlay", name)["status"]

    def runs(self, name="web"):
        return placement(self.get("Overlay", name))
