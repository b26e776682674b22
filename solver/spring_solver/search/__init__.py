"""Improves on greedy with two kinds of MIP at once: the whole problem, and neighbourhoods of it."""
