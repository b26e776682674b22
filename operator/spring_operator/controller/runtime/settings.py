"""What the installer decides. `springctl run --help` describes each setting."""

from dataclasses import dataclass, field

from spring_operator.cluster.access.allowed import Allowed
from spring_operator.cluster.access.connection import Connection
from spring_operator.feeds.prometheus import Prometheus
from spring_operator.workloads.settings import WorkloadSettings


@dataclass(frozen=True)
class ClusterSettings:
    namespace: str  # It has the hub's Secrets and ledgers, and each member's gateway.
    hub_id: str | None  # None stands for the UID of the hub's kube-system.
    create_namespaces: bool
    rotation_step: float  # seconds
    authority_secret: str | None  # the installer's CA
    allowed: Allowed = field(default_factory=Allowed)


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
    worker_memory: int | None  # bytes; None derives it from the container's limit
    solver_grace: float
    idle_cpu: float  # cores
    nodes: bool
    workloads: WorkloadSettings | None
    prometheus: Prometheus | None
    error_window: float
    usage_window: float
    clusters: ClusterSettings | None = None
