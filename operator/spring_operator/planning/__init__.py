"""From a snapshot of resources to Overlays and statuses, without any I/O.

`input` sorts the snapshot into services and says which of them need planning, `stages` decide
their overlays, and `output` writes these as resources. Start reading at `planner`.
"""
