"""Reads from Events for which pods the Cluster Autoscaler or Karpenter is bringing a Node."""

from collections.abc import Iterable

from spring_operator.objects import Key, Manifest


def promised_nodes(events: Iterable[Manifest]) -> dict[Key, str]:
    """Returns the autoscaler's words for each pod that is to get a Node. Its last word counts."""
    promised = {}
    for event in sorted(events, key=_last_seen):
        subject, message = event["involvedObject"], event.get("message", "")
        pod = Key("Pod", subject.get("namespace", ""), subject.get("name", ""))
        if event.get("reason") in ("TriggeredScaleUp", "Nominated"):
            promised[pod] = message
        # Karpenter refuses with the scheduler's own reason, so only its message tells them apart.
        elif event.get("reason") == "NotTriggerScaleUp" or message.startswith("Failed to schedule"):
            promised.pop(pod, None)
    return promised


def _last_seen(event: Manifest) -> str:
    return str(event.get("lastTimestamp") or event["metadata"]["creationTimestamp"])
