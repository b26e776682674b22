"""Writes what the cluster's Nodes and Prometheus say into the statuses."""
