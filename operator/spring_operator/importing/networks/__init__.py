"""Reads a network in any format, and makes a Substrate of it."""
