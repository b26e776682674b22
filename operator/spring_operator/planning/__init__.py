"""From a snapshot of resources to Overlays and statuses: a pure function of it, of what is
observed of the pods and machines, and of a time.

snapshot -> inputs -> problems -> fitting, avoidance and pacing (solve, verify) -> overlays,
statuses. `planner` joins the steps.
"""
