"""Runs in a pod: sends a steady stream of requests into one Overlay, and logs each as JSON.

It finds the entry points as an ingress controller would, by watching the sources' next-hop files.
It never retries, so each failure shows.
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
PER_SECOND, MOST_SECONDS = 20, 1800

hops_by_source: dict[str, list[dict]] = {}


def watch_sources(overlay: str) -> None:
    trust = ssl.create_default_context(cafile=ACCOUNT / "ca.crt")
    url = (
        f"https://kubernetes.default.svc/api/v1/namespaces/{(ACCOUNT / 'namespace').read_text()}"
        f"/configmaps?watch=1&timeoutSeconds={MOST_SECONDS}"
        f"&labelSelector=spring-operator.dev/overlay={overlay}"
    )
    token = {"Authorization": f"Bearer {(ACCOUNT / 'token').read_text()}"}
    for event in map(json.loads, urlopen(Request(url, headers=token), context=trust)):
        metadata = event["object"]["metadata"]
        if "spring-operator.dev/version" not in metadata["annotations"]:
            outputs = json.loads(event["object"]["data"]["next-hops.json"])["outputs"]
            is_gone = event["type"] == "DELETED" or "unused-since" in str(metadata["annotations"])
            hops_by_source[metadata["name"]] = outputs[0]["hops"] if outputs and not is_gone else []


def send(hops: list[dict]) -> None:
    (hop,) = random.choices(hops, [each["weight"] for each in hops])
    result: dict = {"time": time.time()}
    try:
        with urlopen(f"http://{hop['host']}:{hop['port']}/", timeout=5) as answer:
            result["route"] = json.load(answer)
    except Exception as error:
        result["error"] = f"{hop['name']}: {error!r}"
    sys.stdout.write(json.dumps(result) + "\n")


def main() -> None:
    watcher = threading.Thread(target=watch_sources, args=sys.argv[1:], daemon=True)
    watcher.start()
    hops: list[dict] = []
    with ThreadPoolExecutor(100) as senders:
        for _ in range(PER_SECOND * MOST_SECONDS):
            if not watcher.is_alive():
                sys.exit("the watch has ended")
            # Real clients do not stop because the entry points are gone.
            if hops := list(itertools.chain(*hops_by_source.copy().values())) or hops:
                senders.submit(send, hops)
            time.sleep(1 / PER_SECOND)


if __name__ == "__main__":
    main()
