"""What commands are given: their options, and the objects of files or a cluster."""
