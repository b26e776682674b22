"""Turns changes in the cluster into plans, and plans into writes."""
