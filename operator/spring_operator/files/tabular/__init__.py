"""Reads rows and columns from CSV files and workbooks."""
