"""From a snapshot of resources to Overlays and statuses: a pure function of it and a time.

snapshot -> intake -> pacing (solve, verify) -> overlays, statuses. `planner` joins the steps.
"""
