"""Finds the next safe step from what runs towards what should."""
