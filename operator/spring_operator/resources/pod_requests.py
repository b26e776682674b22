"""What a pod spec asks of its Node, counted as the scheduler does. Resources have their
Kubernetes names here."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from spring_operator.resources.fields import Manifest, parse_quantity

Amounts = dict[str, float]


def amounts_in(quantities: Mapping[str, object] | None) -> Amounts:
    return {str(name): parse_quantity(str(n)) for name, n in (quantities or {}).items()}


def total(parts: Iterable[Mapping[str, float]]) -> Amounts:
    summed: defaultdict[str, float] = defaultdict(float)
    for part in parts:
        for name, amount in part.items():
            summed[name] += amount
    return dict(summed)


def peak(parts: Iterable[Mapping[str, float]]) -> Amounts:
    highest: Amounts = {}
    for part in parts:
        highest |= {name: max(amount, highest.get(name, 0.0)) for name, amount in part.items()}
    return highest


def limits_of(container: Manifest) -> Amounts:
    return amounts_in(container.get("resources", {}).get("limits"))


def requests_of(container: Manifest) -> Amounts:
    """Kubernetes takes a limit without a request as the request."""
    return limits_of(container) | amounts_in(container.get("resources", {}).get("requests"))


def sidecar_requests(pod: Manifest) -> Amounts:
    """Of all that runs beside the first container."""
    lasting = filter(_is_sidecar, pod.get("initContainers", ()))
    return total(map(requests_of, (*pod["containers"][1:], *lasting)))


def init_requests(pod: Manifest) -> Amounts:
    """The most that is needed at any moment before the containers start."""
    started: Amounts = {}
    moments = []
    for container in pod.get("initContainers", ()):
        moments.append(total([started, requests_of(container)]))
        if _is_sidecar(container):
            started = moments[-1]
    return peak(moments)


def pod_requests(pod: Manifest) -> Amounts:
    running = total([requests_of(pod["containers"][0]), sidecar_requests(pod)])
    of_containers = peak([running, init_requests(pod)])
    of_whole_pod = amounts_in(pod.get("resources", {}).get("requests"))
    return total([of_containers | of_whole_pod, amounts_in(pod.get("overhead"))])


def _is_sidecar(init_container: Manifest) -> bool:
    return init_container.get("restartPolicy") == "Always"
