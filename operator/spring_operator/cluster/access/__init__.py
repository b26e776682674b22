"""Finds the API server and the user's credentials, as kubectl does."""
