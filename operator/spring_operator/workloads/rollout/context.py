"""What all decisions of one pass of the rollout are based on."""

from datetime import datetime
from typing import NamedTuple

from spring_operator.workloads.observed.running import ClusterState
from spring_operator.workloads.settings import WorkloadSettings


class Context(NamedTuple):
    cluster: ClusterState
    settings: WorkloadSettings
    now: datetime
