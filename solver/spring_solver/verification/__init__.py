"""Checks answers against the rules. It shares no logic with the solvers."""
