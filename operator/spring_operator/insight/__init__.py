"""Answers to what-if questions. Each runs the real planner or solver on changed input."""
