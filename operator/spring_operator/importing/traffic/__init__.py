"""Reads traffic in any format, and makes SourceInstances or a series of rates of it."""
