"""Where each instance sends its traffic, and how a receiver is reached."""
