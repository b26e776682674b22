"""Real servers on this machine, for the tests, the demos and the cluster benchmarks."""
