"""Runs a time series of rates through the operator's planning, on a simulated clock."""
