"""Templates unrolled over the network, as tables for compiled code.

`tables` says what the rows mean, and `expanding` holds them while they grow. `unrolling` adds a
service, with its `options` and the `paths` between its candidates.
"""
