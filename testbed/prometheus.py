"""A real Prometheus that scrapes a local port several times a second."""

from collections.abc import Sequence
from pathlib import Path

import requests
import yaml

from spring_operator.objects import Manifest
from testbed.processes import Process, free_port, tool, until


class Prometheus(Process):
    def __init__(
        self,
        folder: Path,
        target_port: int,
        rules: Manifest | None = None,
        remote: str = "",
        hosts: Sequence[str] = ("127.0.0.1",),
    ) -> None:
        """`remote` is the URL of another Prometheus, whose series this one reads too."""
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        targets = [f"{host}:{target_port}" for host in hosts]
        job = {"job_name": "target", "static_configs": [{"targets": targets}]}
        store = {"url": f"{remote}/api/v1/read", "read_recent": True}
        config = {
            "global": {"scrape_interval": "250ms", "evaluation_interval": "250ms"},
            "rule_files": ["rules.yaml"],
            "scrape_configs": [job],
            "remote_read": [store] if remote else [],
        }
        (folder / "rules.yaml").write_text(yaml.safe_dump(rules or {"groups": []}))
        (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
        flags = [
            f"--config.file={folder}/prometheus.yaml",
            f"--storage.tsdb.path={folder}/tsdb",
            f"--web.listen-address={address}",
            "--scrape.discovery-reload-interval=100ms",  # The first scrape would wait for 5 s.
        ]
        super().__init__([tool("prometheus"), *flags], folder / "prometheus.log")
        self._target_count = len(targets)
        self._http = requests.Session()
        self._http.trust_env = False

    def __enter__(self) -> "Prometheus":
        all_up = f"sum(up) == {self._target_count}"
        try:
            until(lambda: self.check_running() and self.query(all_up), "a first scrape")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def query(self, expression: str) -> list[Manifest]:
        response = self._http.get(
            f"{self.url}/api/v1/query", params={"query": expression}, timeout=10
        )
        return list(response.json()["data"]["result"]) if response.ok else []
