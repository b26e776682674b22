"""Searches on for better plans while no plan is waiting."""
