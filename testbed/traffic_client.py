"""Runs in a pod: sends a steady stream of requests into one Overlay, and logs each as JSON.

Unless it is given an address, it finds the entry points as an ingress controller would, by watching
the sources' next-hop files. It never retries, so each failure shows.
"""

import itertools
import json
import random
import ssl
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import Request, urlopen

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
MOST_SECONDS = 1800

hops_by_source: dict[str, list[dict]] = {}


def watch_sources(overlay: str) -> None:
    trust = ssl.create_default_context(cafile=ACCOUNT / "ca.crt")
    url = (
        f"https://kubernetes.default.svc/api/v1/namespaces/{(ACCOUNT / 'namespace').read_text()}"
        # Without a version, the watch fails on an etcd that cannot report its progress.
        f"/configmaps?watch=1&resourceVersion=0&timeoutSeconds={MOST_SECONDS}"
        f"&labelSelector=spring-operator.dev/overlay={overlay}"
    )
    token = {"Authorization": f"Bearer {(ACCOUNT / 'token').read_text()}"}
    for event in map(json.loads, urlopen(Request(url, headers=token), context=trust)):
        metadata = event["object"]["metadata"]
        if "spring-operator.dev/version" not in metadata["annotations"]:
            outputs = json.loads(event["object"]["data"]["next-hops.json"])["outputs"]
            is_gone = event["type"] == "DELETED" or "unused-since" in str(metadata["annotations"])
            hops_by_source[metadata["name"]] = outputs[0]["hops"] if outputs and not is_gone else []


def route_in(answer: str) -> list[str]:
    """The example's forwarder reports the route as JSON, and nginx as the names of the pods."""
    if answer.startswith("["):
        return json.loads(answer)
    return ["@".join(pod.split("-")[1:3]) for pod in answer.split()]


def send(hops: list[dict]) -> None:
    (hop,) = random.choices(hops, [each["weight"] for each in hops])
    result: dict = {"time": time.time()}
    try:
        with urlopen(f"http://{hop['host']}:{hop['port']}/", timeout=5) as answer:
            result["route"] = route_in(answer.read().decode())
    except Exception as error:
        result["error"] = f"{hop['host']}: {error!r}"
    sys.stdout.write(json.dumps(result | {"seconds": time.time() - result["time"]}) + "\n")


def main(overlay: str, address: str, per_second: int) -> None:
    watcher = threading.Thread(target=watch_sources, args=[overlay], daemon=True)
    hops = [{"host": address, "port": 80, "weight": 1}] if address else []
    if not address:
        watcher.start()
    with ThreadPoolExecutor(10 * per_second) as senders:
        for _ in range(per_second * MOST_SECONDS):
            if not address and not watcher.is_alive():
                sys.exit("the watch has ended")
            # Real clients do not stop because the entry points are gone.
            if hops := list(itertools.chain(*hops_by_source.copy().values())) or hops:
                senders.submit(send, hops)
            time.sleep(1 / per_second)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
