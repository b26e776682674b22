"""The steps from the input to verified overlays. `planner` puts them in order."""
