"""Compiles the search ahead of its first use, as the image and `make` do."""

from spring_solver.search.annealing.search import load

load()
