import itertools
from types import SimpleNamespace

import pytest

from spring_solver.greedy import embedding, schedule
from spring_solver.protection import protector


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
