"""What makes one answer better than another."""
