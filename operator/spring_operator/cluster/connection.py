"""Finds the cluster and the credentials, in the order that kubectl does."""

import os
from dataclasses import dataclass
from pathlib import Path

from kubernetes.aio import client, config
from kubernetes.aio.config.kube_config import KubeConfigLoader, KubeConfigMerger

from spring_operator.errors import InputError

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


@dataclass(frozen=True)
class Connection:
    kubeconfig: str | None = None
    context: str | None = None

    async def configuration(self) -> client.Configuration:
        """Read anew on each call, as tokens rotate."""
        configuration, files = client.Configuration(), self._files()
        try:
            if files:
                await config.load_kube_config(files, self.context, configuration, False)  # type: ignore[no-untyped-call]
            else:
                config.load_incluster_config(configuration)  # type: ignore[no-untyped-call]
        except Exception as error:  # the loaders let through whatever a bad file makes them raise
            cause = f"cannot use {files}: {error}" if files else "no kubeconfig was found"
            raise InputError(f"{cause}; name a cluster with --kubeconfig and --context") from None
        return configuration

    def namespace(self) -> str:
        if files := self._files():
            merged = KubeConfigMerger(files).config  # type: ignore[no-untyped-call]
            chosen = KubeConfigLoader(merged, self.context).current_context  # type: ignore[no-untyped-call]
            return str(chosen["context"].get("namespace") or "default")
        return _POD_NAMESPACE.read_text().strip() if _POD_NAMESPACE.exists() else "default"

    def _files(self) -> str | None:
        usual = Path(os.path.expanduser("~/.kube/config"))  # noqa: PTH111 - a pod may have no home
        named = self.kubeconfig or os.environ.get("KUBECONFIG")
        return named or (str(usual) if usual.exists() else None)
