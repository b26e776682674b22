"""The example's program, run as local processes on the generated next-hop files."""

import json
import sys
from collections import Counter

import pytest
import requests

from testbed.processes import ROOT, Process, free_port, until

REQUESTS = 600


def test_requests_split_as_the_overlay_says_and_follow_a_new_file(springctl, tmp_path):
    overlay, *items = json.loads(
        springctl("plan", "-f", "examples/workloads", "--workloads", "-ojson").stdout
    )["items"]
    files = {
        item["metadata"]["name"]: item["data"]["next-hops.json"]
        for item in items
        if item["kind"] == "ConfigMap"
    }
    addresses = {name: f"127.0.0.1:{free_port()}" for name in files}
    hosts = json.dumps({f"{name}.default.svc": address for name, address in addresses.items()})
    http, processes = requests.Session(), []
    http.trust_env = False
    entry, proxy, *_ = files

    def filters_passed(count):
        return Counter(http.get(f"http://{addresses[entry]}/").json()[-1] for _ in range(count))

    try:
        for name, text in files.items():
            (tmp_path / name).write_text(text)
            env = {
                "SPRING_NEXT_HOPS": str(tmp_path / name),
                "LISTEN": addresses[name],
                "HOSTS": hosts,
            }
            command = [sys.executable, str(ROOT / "examples/workloads/forwarder.py")]
            processes.append(Process(command, tmp_path / f"{name}.log", env))
        for address in addresses.values():
            until(lambda: http.get(f"http://{address}/").ok)  # noqa: B023
        shares = {
            f"filter@{i['node']}": i["loadMbps"] / 100
            for i in overlay["spec"]["instances"]
            if i["component"] == "filter"
        }
        assert shares == {"filter@east": 0.75, "filter@west": 0.25}
        seen = {name: count / REQUESTS for name, count in filters_passed(REQUESTS).items()}
        assert seen == pytest.approx(shares, abs=0.1)  # over five standard deviations

        shifted = json.loads(files[proxy])
        del shifted["outputs"][0]["hops"][0]
        (tmp_path / proxy).write_text(json.dumps(shifted))
        assert filters_passed(10) == {"filter@west": 10}
    finally:
        for process in processes:
            process.kill()
