"""What all parts of the running operator share: settings, queues, indexes and metrics."""
