"""Standbys and reserves with which a service survives the loss of any one node.

The only decision is the `routing`: each sender's active and standby hops. From it follow the loads
in every failure (`scenarios`), and so the sizes and the price (`assessment`). `chains` finds the
cheapest hops to add, `repair` adds them until nothing is exposed, and `improvement` takes parts of
the routing out and has them repaired.
"""
