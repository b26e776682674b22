"""The labels and annotations that the operator puts on workloads, and finds them by."""

from spring_operator.objects import GROUP, MANAGED_BY, Key
from spring_operator.snapshot.names import label_for

MANAGED = dict([MANAGED_BY])
MANAGED_SELECTOR = "=".join(MANAGED_BY)
INSTANCE, OVERLAY_LABEL = f"{GROUP}/instance", f"{GROUP}/overlay"
ENTRY = f"{GROUP}/entry"  # Prometheus finds the pods of entry proxies by this label.
TEMPLATE_HASH = "pod-template-hash"  # Kubernetes puts this on the pods of one revision.

COMPONENT, NODE, VERSION = (f"{GROUP}/{name}" for name in ("component", "node", "version"))
APPLIED = f"{GROUP}/applied"  # This digest of the last write tells drift from a planned change.
LAUNCH = f"{GROUP}/launch"  # the settings that a Deployment's pod template was written with
POD_ANNOTATIONS = f"{GROUP}/pod-annotations"  # which of the pod template's annotations are ours
UNUSED_SINCE = f"{GROUP}/unused-since"  # when traffic stopped being sent to a retiring instance
REPLACES = f"{GROUP}/replaces"  # A new value on a pod template replaces the pod that it names.
NEXT_HOPS = f"{GROUP}/next-hops"  # A new value on a pod makes the kubelet refresh its files.


def overlay_label(overlay: Key) -> str:
    return overlay.name if len(overlay.name) <= 63 else label_for(overlay.name)
