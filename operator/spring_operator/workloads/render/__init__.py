"""Turns an instance and its routes into Kubernetes objects and files."""
