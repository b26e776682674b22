"""One module for each command of `springctl`."""
