"""Keeps the pods of release 0.1.0 running as they are, until they roll for another reason.

Their proxies keep their bootstrap and their listeners, as a changed listener would cut its
connections. They read the same clusters as any other proxy, and so follow each new plan.
"""

import copy
import json
import re
from collections.abc import Mapping, Sequence

from spring_operator.objects import Manifest
from spring_operator.resources.steering import HEALTH_PORT, PROXY, Port
from spring_operator.workloads import labels
from spring_operator.workloads.render.envoy.files import (
    BOOTSTRAP_FILE,
    CLUSTERS_FILE,
    LISTENERS_FILE,
)
from spring_operator.workloads.render.envoy.parts import hops_cluster
from spring_operator.workloads.render.envoy.stats import STATS_NAME

_BOOTSTRAP_FILE, _LISTENERS_FILE = "envoy.json", "listeners.json"
_LAST_ARGUMENT, _USER = "--disable-hot-restart", 101
_NEEDED_CLUSTERS = re.compile(r'("cluster_min_healthy_percentages": )(\{(?:[^{}]|\{[^{}]*\})*\})')
_STATS_NAMES = re.compile(rf',\s*"{STATS_NAME}": "[^"]*"')


def is_of_first_edition(pod: Manifest) -> bool:
    """This takes a pod or a pod template."""
    return labels.COMPONENT not in pod.get("metadata", {}).get("labels", {})


def pod_template(template: Manifest) -> Manifest:
    """Takes out of today's pod template what the first edition did not have."""
    template = copy.deepcopy(template)
    for label in (labels.COMPONENT, labels.NODE, labels.VERSION, labels.UNLISTED):
        template["metadata"]["labels"].pop(label, None)
    spec = template["spec"]
    if labels.ENTRY in template["metadata"]["labels"]:
        spec.pop("topologySpreadConstraints", None)
    for proxy in (*spec.get("initContainers", ()), *spec["containers"]):
        if proxy.get("name") == PROXY and _LAST_ARGUMENT in proxy.get("args", ()):
            arguments = proxy["args"][: proxy["args"].index(_LAST_ARGUMENT) + 1]
            proxy["args"] = [each.replace(BOOTSTRAP_FILE, _BOOTSTRAP_FILE) for each in arguments]
            proxy["securityContext"]["runAsUser"] = _USER
            if "restartPolicy" in proxy:
                proxy["ports"] = [p for p in proxy["ports"] if p["containerPort"] == HEALTH_PORT]
                proxy.pop("env", None)
                proxy.pop("lifecycle", None)
    return template


def files(stored: Mapping[str, str], current: Mapping[str, str]) -> dict[str, str]:
    """Returns the files that such a pod reads. In its listeners, only the arcs that its health
    depends on change with a plan."""
    kept = {name: stored[name] for name in (_BOOTSTRAP_FILE, _LISTENERS_FILE) if name in stored}
    today = _NEEDED_CLUSTERS.search(current.get(LISTENERS_FILE, ""))
    if today and _LISTENERS_FILE in kept:
        needed = {n: v for n, v in json.loads(today[2]).items() if n.startswith(("tcp-", "udp-"))}
        text, wanted = kept[_LISTENERS_FILE], json.dumps(needed, separators=(",", ":"))
        if (had := _NEEDED_CLUSTERS.search(text)) and "".join(had[2].split()) != wanted:
            kept[_LISTENERS_FILE] = text.replace(had[0], had[1] + wanted)
    if CLUSTERS_FILE in current:
        # Its bootstrap cuts no labels out of these names, so its series would be renamed.
        kept[CLUSTERS_FILE] = _STATS_NAMES.sub("", current[CLUSTERS_FILE])
    return kept


def can_serve(stored: Mapping[str, str], ports: Sequence[Port]) -> bool:
    """Its listeners must still have the protocols and the stickiness that the template asks for."""
    try:
        listeners = json.loads(stored[_LISTENERS_FILE])["resources"]
        texts = {each["name"]: json.dumps(each) for each in listeners}
        return _BOOTSTRAP_FILE in stored and all(
            ("TcpProxy" in (text := texts[hops_cluster(port)])) == (port.protocol == "TCP")
            and bool(re.search(r'"hash_polic(y|ies)": \[\{', text)) == port.is_sticky
            for port in ports
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        return False
