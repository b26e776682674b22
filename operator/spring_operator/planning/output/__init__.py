"""Writes what was decided as Overlays and statuses."""
