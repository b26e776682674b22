"""Runs in a pod: sends a steady stream of requests into one Overlay, and logs each as JSON.

Unless it is given an address, it finds the entry points as an ingress controller would, by watching
the sources' next-hop files. It never retries, so each failure shows. With `slowest`, it keeps its
connections, and some of them ask the server to take up to that many seconds.
"""

import itertools
import json
import random
import ssl
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from urllib.request import Request, urlopen

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
MOST_SECONDS = 1800
QUICK_CONNECTIONS, SLOW_CONNECTIONS = 4, 6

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
    """The example's forwarder reports the route as JSON, and nginx as the names of the pods.
    A word like pod=NAME is kept as it is."""
    if answer.startswith("["):
        return json.loads(answer)
    return [pod if "=" in pod else "@".join(pod.split("-")[1:3]) for pod in answer.split()]


def send(hops: list[dict]) -> None:
    (hop,) = random.choices(hops, [each["weight"] for each in hops])
    result: dict = {"time": time.time()}
    try:
        with urlopen(f"http://{hop['host']}:{hop['port']}/", timeout=5) as answer:
            result["route"] = route_in(answer.read().decode())
    except Exception as error:
        result["error"] = f"{hop['host']}: {error!r}"
    log(result)


def send_on_kept_connection(address: str, pause: float, slowest: float) -> None:
    connection, end = HTTPConnection(address, timeout=slowest + 5), time.time() + MOST_SECONDS
    while time.time() < end:
        result: dict = {"time": time.time()}
        try:
            connection.request("GET", f"/{random.uniform(slowest / 2, slowest)}")
            answer = connection.getresponse()
            text = answer.read().decode()
            result |= (
                {"route": route_in(text)} if answer.status == 200 else {"error": answer.reason}
            )
        except Exception as error:
            result["error"] = repr(error)
            connection.close()
        log(result)
        time.sleep(pause)


def log(result: dict) -> None:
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
    overlay, address, per_second, slowest = *sys.argv[1:3], *map(int, sys.argv[3:])
    if not slowest:
        main(overlay, address, per_second)
    for seconds in [0] * QUICK_CONNECTIONS + [slowest] * SLOW_CONNECTIONS if slowest else ():
        arguments = address, QUICK_CONNECTIONS / per_second, seconds
        threading.Thread(target=send_on_kept_connection, args=arguments).start()
