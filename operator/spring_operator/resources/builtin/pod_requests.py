"""What a pod requests of its machine, as the scheduler counts it and by Kubernetes' names."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from spring_operator.objects import Manifest, condition_in
from spring_operator.resources.schema.fields import parse_quantity

Amounts = dict[str, float]

_LARGEST = float(2**63)  # the scheduler counts in 64 bits


def amounts_in(quantities: Mapping[str, object] | None) -> Amounts:
    return {str(name): _amount(str(n)) for name, n in (quantities or {}).items()}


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
    """Sums the requests of all that runs beside the first container."""
    lasting = filter(_is_sidecar, pod.get("initContainers", ()))
    return total(map(requests_of, (*pod["containers"][1:], *lasting)))


def init_requests(pod: Manifest, of: Callable[[Manifest], Amounts] = requests_of) -> Amounts:
    """Returns the most that is requested at any moment before the main containers start."""
    started: Amounts = {}
    moments = []
    for container in pod.get("initContainers", ()):
        moments.append(total([started, of(container)]))
        if _is_sidecar(container):
            started = moments[-1]
    return peak(moments)


def pod_requests(pod: Manifest) -> Amounts:
    return reserved_by({"spec": pod})


def reserved_by(pod: Manifest) -> Amounts:
    """Takes a whole Pod. During a resize it reserves the largest of its spec's size, the size that
    the kubelet has granted and the one in force. A size that is infeasible does not count."""
    spec, status = pod["spec"], pod.get("status", {})
    is_infeasible = is_resize_infeasible(status)
    reports = *status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())
    granted = {report.get("name"): _granted(report) for report in reports}
    in_force = {report.get("name"): _in_force(report) for report in reports}

    def asked(container: Manifest) -> Amounts:
        return {} if is_infeasible else requests_of(container)

    def reported(*sizes: Mapping[str, Amounts]) -> Amounts:
        """Takes each container's size from the first of the `sizes` that has one."""
        known = {name: size for each in reversed(sizes) for name, size in each.items() if size}
        return _of_containers(spec, lambda c: known.get(c.get("name", "")) or asked(c))

    of_pod = [_granted(status), _in_force(status)]
    actual = of_pod if all(of_pod) else [reported(granted), reported(in_force, granted)]
    reserved = peak([_of_containers(spec, asked), *actual])
    if whole := amounts_in(spec.get("resources", {}).get("requests")):
        if "resources" in status:
            whole = peak(of_pod if is_infeasible else [whole, *of_pod])
        reserved |= {name: amount for name, amount in whole.items() if _is_pod_level(name)}
    return total([reserved, amounts_in(spec.get("overhead"))])


def is_resize_infeasible(status: Manifest) -> bool:
    """The kubelet never tries such a resize again. Older clusters say so in `resize`."""
    return "Infeasible" in (
        status.get("resize"),
        condition_in(status, "PodResizePending").get("reason"),
    )


def spec_before_resize(pod: Manifest) -> Manifest:
    """Takes a whole Pod, and returns its spec with the sizes that its containers still have."""
    reports = {each["name"]: each for each in pod["status"].get("containerStatuses", ())}

    def as_it_runs(container: Manifest) -> Manifest:
        report, asked = reports.get(container["name"], {}), container.get("resources", {})
        had = report.get("resources", {})
        requests = had.get("requests", {}) | report.get("allocatedResources", {})
        sizes = {"requests": requests, "limits": had.get("limits", {})}
        kept = {part: asked[part] | amounts for part, amounts in sizes.items() if part in asked}
        return container | {"resources": asked | kept}

    return {**pod["spec"], "containers": list(map(as_it_runs, pod["spec"]["containers"]))}


def _of_containers(pod: Manifest, of: Callable[[Manifest], Amounts]) -> Amounts:
    lasting = *pod["containers"], *filter(_is_sidecar, pod.get("initContainers", ()))
    return peak([total(map(of, lasting)), init_requests(pod, of)])


def _granted(status: Manifest) -> Amounts:
    return amounts_in(status.get("allocatedResources"))


def _in_force(status: Manifest) -> Amounts:
    return amounts_in(status.get("resources", {}).get("requests"))


def _amount(quantity: str) -> float:
    """The API server accepts amounts that our own kinds refuse, such as 1e300 or -1."""
    try:
        return min(parse_quantity(quantity), _LARGEST)
    except ValueError:
        return 0.0 if quantity.startswith(("-", "0")) else _LARGEST


def _is_pod_level(resource: str) -> bool:
    return resource in ("cpu", "memory") or resource.startswith("hugepages-")


def _is_sidecar(init_container: Manifest) -> bool:
    return init_container.get("restartPolicy") == "Always"
