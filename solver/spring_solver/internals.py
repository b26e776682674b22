"""What the operator shares with the solver beyond its public interface. It may change freely."""

# mypy: implicit-reexport
# ruff: noqa: F401

from spring_solver.diagnosis.awaited import awaited
from spring_solver.diagnosis.fastest import Fastest
from spring_solver.diagnosis.outages import mended, outages_in
from spring_solver.diagnosis.slowdown import Slowdown, slowdowns
from spring_solver.model import MOST_REPLICAS, CapacityKey, InstanceKey, Path, VersionedKey, taking
from spring_solver.model.background import Background, MissingServicesError
from spring_solver.model.validation import (
    LARGEST_NUMBER,
    FieldError,
    fixed_node_errors,
    substrate_errors,
    template_errors,
    unknown_name,
)
from spring_solver.rescaling import on_present_instances
from spring_solver.scoring.latency import ON_TIME, Hop, Timing
from spring_solver.scoring.objective import (
    churn_between,
    first_difference,
    measure,
    price_of_moving,
    shortage,
    tiers_of,
    weigh,
)
from spring_solver.state.assembly import Decisions, assemble
from spring_solver.state.incumbent import book
from spring_solver.state.network import Network, Residual, admits, capacities
from spring_solver.state.router import ArcKind, Router
from spring_solver.state.sizes import Size, fits_of
from spring_solver.state.splits import moved_mbps
from spring_solver.stop import Stop
from spring_solver.surplus import with_surplus
from spring_solver.verification.stateful import state_faults
from spring_solver.verification.verifier import Verifier, has_room
