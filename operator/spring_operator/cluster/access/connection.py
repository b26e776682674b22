"""Finds the cluster and the user, in the order that kubectl does."""

import os
from dataclasses import dataclass
from pathlib import Path

from spring_operator.cluster.access.kubeconfig import Cluster, Context, Kubeconfig, User
from spring_operator.errors import InputError

_SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


@dataclass(frozen=True)
class Connection:
    kubeconfig: str | None = None
    context: str | None = None

    def resolve(self) -> Context:
        """Reads the files anew on each call, as credentials rotate."""
        files = self._files()
        merged = Kubeconfig(files)
        name = self.context or merged.current_context
        if name and files:
            return merged.context(name)
        # The pod's own cluster is used only if the user asked for no other.
        if not (self.kubeconfig or self.context) and (own := _in_cluster()):
            return own
        named = ", ".join(map(str, files))
        cause = f"{named}: no current-context is set" if files else "no kubeconfig was found"
        raise InputError(f"{cause}; name a cluster with --kubeconfig and --context")

    def namespace(self) -> str:
        return self.resolve().namespace

    def _files(self) -> list[Path]:
        named = self.kubeconfig or os.environ.get("KUBECONFIG") or "~/.kube/config"
        # Path.expanduser raises in a pod whose user has no home.
        paths = [os.path.expanduser(name) for name in named.split(os.pathsep)]  # noqa: PTH111
        found = [Path(path) for path in (named, *paths) if path and Path(path).exists()]
        if self.kubeconfig and not found:
            raise InputError(f"--kubeconfig: {self.kubeconfig} does not exist")
        return list(dict.fromkeys(found))


def _in_cluster() -> Context | None:
    host, port = (os.environ.get(f"KUBERNETES_SERVICE_{part}") for part in ("HOST", "PORT"))
    token, authority, namespace = (_SERVICE_ACCOUNT / f for f in ("token", "ca.crt", "namespace"))
    if not (host and port and token.exists()):
        return None
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    return Context(
        "",
        Cluster.model_validate({"server": server, "certificate-authority": str(authority)}),
        User.model_validate({"tokenFile": str(token)}),
        namespace.read_text().strip() if namespace.exists() else "default",
    )
