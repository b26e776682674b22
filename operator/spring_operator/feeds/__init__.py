"""Inputs that nobody has to type: nodes from the cluster, and rates from Prometheus."""
