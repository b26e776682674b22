"""Reads files as people save them, and says where exactly they are wrong."""
