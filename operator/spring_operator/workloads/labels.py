"""The labels and annotations that the operator puts on workloads, and finds them by."""

from spring_operator.resources.kinds import GROUP, MANAGED_BY, Key
from spring_operator.snapshot.names import label_for

MANAGED = dict([MANAGED_BY])
MANAGED_SELECTOR = "=".join(MANAGED_BY)
INSTANCE, OVERLAY_LABEL = f"{GROUP}/instance", f"{GROUP}/overlay"
ENTRY = f"{GROUP}/entry"  # on the pods of entry proxies, for Prometheus to find them by
TEMPLATE_HASH = "pod-template-hash"  # Kubernetes' own, on the pods of one revision

COMPONENT, NODE, VERSION = (f"{GROUP}/{name}" for name in ("component", "node", "version"))
APPLIED = f"{GROUP}/applied"  # a digest of what was last written, to tell drift from a change
LAUNCH = f"{GROUP}/launch"  # the settings that a Deployment's pod template was written with
POD_ANNOTATIONS = f"{GROUP}/pod-annotations"  # which of the pod template's annotations are ours
UNUSED_SINCE = f"{GROUP}/unused-since"  # when traffic stopped being sent to a retiring instance
REPLACES = f"{GROUP}/replaces"  # on a pod template: a new value rolls the pod that it names
NEXT_HOPS = f"{GROUP}/next-hops"  # on a pod: a new value makes the kubelet refresh its file


def overlay_label(overlay: Key) -> str:
    return overlay.name if len(overlay.name) <= 63 else label_for(overlay.name)
