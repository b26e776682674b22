import itertools

import pytest

from spring_solver.protection.assessment import Assessor
from spring_solver.stop import Stop


def set_clock(monkeypatch, now):
    monkeypatch.setattr(Stop, "now", staticmethod(now))


@pytest.fixture
def frozen_clock(monkeypatch):
    set_clock(monkeypatch, lambda: 0.0)


@pytest.fixture
def racing_clock(monkeypatch):
    """Every deadline has passed by the next look at it."""
    set_clock(monkeypatch, itertools.count(1e12, 3600.0).__next__)


@pytest.fixture
def assessment_clock(monkeypatch):
    """A second passes with each assessment of a routing, and with nothing else."""
    assessed, assess = [], Assessor.assess
    monkeypatch.setattr(Assessor, "assess", lambda *given: assessed.append(1) or assess(*given))
    set_clock(monkeypatch, assessed.__len__)
