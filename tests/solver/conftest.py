import itertools
from types import SimpleNamespace

import pytest

from spring_solver import solving, stop
from spring_solver.greedy import embedding, schedule
from spring_solver.protection import protector
from spring_solver.protection.assessment import Assessor


def set_greedy_clock(monkeypatch, monotonic):
    for module in (embedding, schedule):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=monotonic))


@pytest.fixture
def frozen_greedy_clock(monkeypatch):
    set_greedy_clock(monkeypatch, lambda: 0.0)


@pytest.fixture
def racing_greedy_clock(monkeypatch):
    """Every deadline has passed by the next look at it."""
    set_greedy_clock(monkeypatch, itertools.count(1e12, 3600.0).__next__)


@pytest.fixture
def racing_protection_clock(monkeypatch):
    clock = SimpleNamespace(monotonic=itertools.count(1e12, 3600.0).__next__)
    monkeypatch.setattr(protector, "time", clock)


@pytest.fixture
def assessment_clock(monkeypatch, frozen_greedy_clock):
    """A second passes with each assessment of a wiring, and with nothing else."""
    assessed, assess = [], Assessor.assess
    monkeypatch.setattr(Assessor, "assess", lambda *given: assessed.append(1) or assess(*given))
    for module in (protector, solving, stop):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=assessed.__len__))
