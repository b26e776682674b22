"""The running operator: it turns changes in the cluster into plans, and plans into writes."""
