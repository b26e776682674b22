"""Simulated annealing on the traffic itself, in compiled code.

From the inside out: `state` holds a plan and can undo a move. `offers` prices what an instance
could take, and `mending` uses them to send on what is unsent. `ruin` and `serving` are the moves,
and `steps` makes them. A `chain` is one run from hot to cold, a `batch` is the services that it
works on, and `search` hands the runs to the threads.
"""
