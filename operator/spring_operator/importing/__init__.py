"""Makes resources of other formats: a Substrate of a network, SourceInstances of traffic."""
