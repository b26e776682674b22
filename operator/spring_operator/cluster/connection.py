"""Finds the cluster and the credentials, in the order that kubectl does."""

import os
from dataclasses import dataclass
from pathlib import Path

from kubernetes.aio import client, config

from spring_operator.errors import InputError

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


@dataclass(frozen=True)
class Connection:
    kubeconfig: str | None = None
    context: str | None = None

    async def configuration(self) -> client.Configuration:
        """Read anew on each call, as tokens rotate."""
        configuration = client.Configuration()
        try:
            if files := self._files():
                await config.load_kube_config(files, self.context, configuration, False)  # type: ignore[no-untyped-call]
            else:
                config.load_incluster_config(configuration)  # type: ignore[no-untyped-call]
        except Exception as error:  # the loaders let through whatever a bad file makes them raise
            cause = f"cannot use {files}: {error}" if files else "no kubeconfig was found"
            raise InputError(f"{cause}; name a cluster with --kubeconfig and --context") from None
        return configuration

    def namespace(self) -> str:
        if files := self._files():
            contexts, current = config.list_kube_config_contexts(files)  # type: ignore[no-untyped-call]
            chosen = next((c for c in contexts if c["name"] == self.context), current)
            return str(chosen["context"].get("namespace") or "default")
        return _POD_NAMESPACE.read_text().strip() if _POD_NAMESPACE.exists() else "default"

    def _files(self) -> str | None:
        usual = Path.home() / ".kube" / "config"
        named = self.kubeconfig or os.environ.get("KUBECONFIG")
        return named or (str(usual) if usual.exists() else None)
