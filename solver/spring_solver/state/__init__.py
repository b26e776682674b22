"""What the solvers work on: the network, the sizes of instances, and the best overlays so far."""
