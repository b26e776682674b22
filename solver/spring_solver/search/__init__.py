"""Improves on greedy by the whole MIP, dives on its kernel, and MIPs of neighbourhoods."""
