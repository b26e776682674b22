"""From a snapshot of resources to Overlays and statuses: a pure function of it and a time.

snapshot -> inputs -> pacing (solve, verify) -> overlays, statuses. `planner` joins the steps.
"""
