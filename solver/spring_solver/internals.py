"""What the operator shares with the solver beyond its public interface. It may change freely."""

from spring_solver.crowd import Crowd, MissingServicesError
from spring_solver.incumbent import book
from spring_solver.model import MOST_REPLICAS
from spring_solver.network import Network, Room, capacities
from spring_solver.objective import churn_between, first_difference, measure, shortage, weigh
from spring_solver.overlay import Asset, Path, Site, VersionedSite
from spring_solver.sizes import fits_of
from spring_solver.splits import moved_mbps
from spring_solver.surplus import with_surplus
from spring_solver.validation import (
    LARGEST_NUMBER,
    Flaw,
    fixed_node_flaws,
    substrate_flaws,
    template_flaws,
    unknown_name,
)
from spring_solver.verification import Verifier, has_room

__all__ = [
    "LARGEST_NUMBER",
    "MOST_REPLICAS",
    "Asset",
    "Crowd",
    "Flaw",
    "MissingServicesError",
    "Network",
    "Path",
    "Room",
    "Site",
    "Verifier",
    "VersionedSite",
    "book",
    "capacities",
    "churn_between",
    "first_difference",
    "fits_of",
    "fixed_node_flaws",
    "has_room",
    "measure",
    "moved_mbps",
    "shortage",
    "substrate_flaws",
    "template_flaws",
    "unknown_name",
    "weigh",
    "with_surplus",
]
