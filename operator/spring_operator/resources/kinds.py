"""The models of each kind's spec and status."""

from typing import NamedTuple

from spring_operator.resources.objects import OVERLAY, SOURCE, SUBSTRATE, TEMPLATE
from spring_operator.resources.overlay import OverlaySpec, OverlayStatus
from spring_operator.resources.schema.fields import Model
from spring_operator.resources.source import SourceSpec, SourceStatus
from spring_operator.resources.substrate import SubstrateSpec, SubstrateStatus
from spring_operator.resources.template import TemplateSpec, TemplateStatus


class Models(NamedTuple):
    spec: type[Model]
    status: type[Model]


MODELS = {
    SUBSTRATE: Models(SubstrateSpec, SubstrateStatus),
    TEMPLATE: Models(TemplateSpec, TemplateStatus),
    SOURCE: Models(SourceSpec, SourceStatus),
    OVERLAY: Models(OverlaySpec, OverlayStatus),
}
