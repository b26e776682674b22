"""What the installer decides. `springctl run --help` describes each setting."""

from dataclasses import dataclass

from spring_operator.cluster.connection import Connection


@dataclass(frozen=True)
class Settings:
    connection: Connection
    metrics_host: str
    metrics_port: int
    substrate_selector: str
    leader_elect: bool
    lease_name: str
    lease_namespace: str | None
    lease_duration: float
    resync_period: float
    workers: int
    solver_grace: float
