"""Improves on greedy by annealing, the whole MIP, and MIPs of neighbourhoods."""
