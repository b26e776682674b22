"""What the installer decides about workloads. `springctl run --help` describes each setting."""

from dataclasses import dataclass, field
from datetime import timedelta

from spring_operator.workloads.policy import Policy


@dataclass(frozen=True)
class WorkloadSettings:
    policy: Policy = field(default_factory=Policy)
    drain_period: timedelta = timedelta(seconds=90)
    failure_grace: timedelta = timedelta(seconds=20)
    start_timeout: timedelta = timedelta(minutes=3)
    stop_delay: int = 5
    resize_in_place: bool = True
