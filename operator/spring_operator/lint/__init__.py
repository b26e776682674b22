"""Warnings about input that is valid, but likely a mistake."""
