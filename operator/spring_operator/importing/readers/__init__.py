"""One module for each format. Each turns text into a `Listing`, and gives no figure a meaning."""
