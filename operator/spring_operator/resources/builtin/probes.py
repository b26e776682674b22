"""How long a container's probes allow it to start."""

from datetime import timedelta

from spring_operator.objects import Manifest


def time_to_start(container: Manifest) -> timedelta:
    """The readiness probe begins once the startup probe has passed, so their times add up."""
    probes = filter(None, map(container.get, ("startupProbe", "readinessProbe")))
    return timedelta(seconds=min(sum(map(_seconds_allowed_by, probes)), 2**31))


def _seconds_allowed_by(probe: Manifest) -> int:
    tries = max(probe.get("failureThreshold") or 3, probe.get("successThreshold") or 1)
    # The kubelet makes one try at a time, so one that times out delays the next.
    each = max(probe.get("periodSeconds") or 10, probe.get("timeoutSeconds") or 1)
    return int((probe.get("initialDelaySeconds") or 0) + tries * each)
