"""The idle search: one round of it, and what a plan makes of its findings."""
