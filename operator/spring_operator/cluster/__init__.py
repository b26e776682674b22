"""Talks to the API server: requests, watches, a cache of objects, and the leader Lease."""
