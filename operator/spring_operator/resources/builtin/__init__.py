"""Kubernetes' own types and rules: Nodes, pod requests, scheduling and label selectors."""
