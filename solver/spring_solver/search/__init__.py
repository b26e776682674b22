"""Improves on greedy by the whole MIP, dives on its core, and MIPs of neighbourhoods."""
