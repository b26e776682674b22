"""What the installer decides about workloads. `springctl run --help` describes each setting."""

from dataclasses import dataclass
from datetime import timedelta

from spring_operator.workloads.policy import Policy


@dataclass(frozen=True)
class WorkloadSettings:
    policy: Policy
    drain_period: timedelta
    failure_grace: timedelta
    start_timeout: timedelta
    node_timeout: timedelta
    stop_delay: int
    resize_in_place: bool
    proxy_image: str
