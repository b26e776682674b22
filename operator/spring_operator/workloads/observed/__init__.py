"""Reads what runs in the cluster now."""
