"""Runs the Overlays' workloads in the cluster."""
