"""Checks answers against the rules. It shares no logic with the solvers."""

from spring_solver.verification.verifier import verify

__all__ = ["verify"]
