"""What the installer decides about workloads. `springctl run --help` describes each setting."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

from spring_operator.workloads.policy import Policy


class ProxyImage(NamedTuple):
    name: str
    user: int  # With 0, the cluster chooses the user, as OpenShift must.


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
    proxy_user: int

    @property
    def proxy(self) -> ProxyImage:
        return ProxyImage(self.proxy_image, self.proxy_user)
