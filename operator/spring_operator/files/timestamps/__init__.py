"""Reads the dates and times of a table, and prints them again."""
