"""What a plan is made from: the services of a Substrate, and what is known about each."""

# mypy: implicit-reexport
# ruff: noqa: F401

from spring_operator.planning.input.causes import Cause, cause_of
from spring_operator.planning.input.context import Context
from spring_operator.planning.input.observed import Observed, report_on
from spring_operator.planning.input.options import Options
from spring_operator.planning.input.service import ServiceState
from spring_operator.planning.input.suspension import Kind, Suspension
