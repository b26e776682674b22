"""Gets a user's token or certificate: from the kubeconfig, its files, or a plugin."""

import asyncio
import base64
import contextlib
import json
import os
import signal
import subprocess
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import aiohttp
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from spring_operator.cluster.access.kubeconfig import (
    Cluster,
    Plugin,
    UnattendedPlugin,
    User,
    restricts_plugins,
)
from spring_operator.errors import InputError
from spring_operator.objects import Manifest

_PLUGIN_SECONDS = 300  # enough to log in through a browser
_PLUGIN_EXTENSION = "client.authentication.k8s.io/exec"


@dataclass(frozen=True)
class Credentials:
    header: str = field(default="", repr=False)
    token_file: str = ""
    certificate_and_key: bytes = field(default=b"", repr=False)
    expires: datetime | None = None

    def authorization(self) -> str:
        """Reads the token file each time, as it rotates."""
        with contextlib.suppress(InputError):
            if self.token_file:
                return _bearer_in(self.token_file)
        return self.header


async def credentials_of(user: User, cluster: Cluster) -> Credentials:
    certificate = data_or_file(user.client_certificate_data, user.client_certificate)
    if certificate:
        if not (key := data_or_file(user.client_key_data, user.client_key)):
            raise InputError("client-certificate needs client-key or client-key-data")
        certificate += b"\n" + key
    if user.token or user.token_file:
        header = f"Bearer {user.token.strip()}" if user.token else _bearer_in(user.token_file)
    elif user.username or user.password:
        header = aiohttp.encode_basic_auth(user.username, user.password)
    elif user.auth_provider:
        header = await _from_provider(user.auth_provider)
    elif user.plugin and not certificate:  # kubectl too runs it only if there is nothing else
        return await _from_plugin(user.plugin, cluster)
    else:
        header = ""
    return Credentials(header, user.token_file, certificate)


def data_or_file(data: bytes, path: str) -> bytes:
    try:
        return data or (Path(path).read_bytes() if path else b"")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _bearer_in(path: str) -> str:
    words = data_or_file(b"", path).decode(errors="replace").split()
    if len(words) != 1:
        raise InputError(f"{path} must hold one token")
    return f"Bearer {words[0]}"


async def _from_provider(provider: Manifest) -> str:
    """Uses an `auth-provider`, the older form of plugin, through the kubernetes package."""
    from kubernetes.aio import client, config  # It is large, and few users need it.

    name, configuration = provider.get("name"), client.Configuration()
    if name not in ("oidc", "gcp"):
        raise InputError(f"auth-provider {name!r} is not supported; use an exec plugin")
    alone = {
        "clusters": [{"name": "it", "cluster": {}}],
        "users": [{"name": "it", "user": {"auth-provider": provider}}],
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
    }
    try:
        await config.load_kube_config_from_dict(alone, "it", configuration)  # type: ignore[no-untyped-call]
    except Exception as error:  # it lets through whatever a bad entry makes it raise
        raise InputError(f"auth-provider {name} gave no token: {error}") from None
    return str(configuration.api_key["BearerToken"])


class _PluginStatus(BaseModel):
    token: str = ""
    certificate: str = Field("", alias="clientCertificateData")
    key: str = Field("", alias="clientKeyData")
    expires: AwareDatetime | None = Field(None, alias="expirationTimestamp")


class _PluginAnswer(BaseModel):
    api_version: str = Field(alias="apiVersion")
    status: _PluginStatus


async def _from_plugin(plugin: Plugin, cluster: Cluster) -> Credentials:
    name = f"the credential plugin {plugin.command}"
    if not isinstance(plugin, UnattendedPlugin) and restricts_plugins():
        cure = f"set KUBERC=off to run {name}"
        raise InputError(f"kuberc's credentialPluginPolicy is not supported; {cure}")
    is_interactive = plugin.interactive_mode != "Never" and os.isatty(0)
    if plugin.interactive_mode == "Always" and not is_interactive:
        raise InputError(f"{name} needs a terminal, as its interactiveMode is Always")
    spec: Manifest = {"interactive": is_interactive}
    if plugin.provide_cluster_info:
        spec["cluster"] = _cluster_info(cluster)
    request = {"apiVersion": plugin.api_version, "kind": "ExecCredential", "spec": spec}
    try:
        output = await _run(plugin, json.dumps(request, default=str), is_interactive)
        answer = _PluginAnswer.model_validate_json(output)
    except ValidationError:
        raise InputError(f"{name} did not print an ExecCredential") from None
    except TimeoutError:
        raise InputError(f"{name} did not answer in {_PLUGIN_SECONDS} s") from None
    except subprocess.CalledProcessError as error:
        raise InputError(f"{name} failed with exit status {error.returncode}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot run {name}: {error}. {plugin.install_hint}".strip()) from None
    status = answer.status
    if answer.api_version != plugin.api_version:
        raise InputError(f"{name} speaks {answer.api_version}, not {plugin.api_version}")
    if not (status.token or status.certificate) or bool(status.certificate) != bool(status.key):
        raise InputError(f"{name} must give a token, or a certificate with its key")
    return Credentials(
        status.token and f"Bearer {status.token.strip()}",
        certificate_and_key=f"{status.certificate}\n{status.key}".strip().encode(),
        expires=status.expires,
    )


async def _run(plugin: Plugin, request: str, is_interactive: bool) -> bytes:
    """A user's plugin shares our standard error, for its prompts and its own error messages."""
    is_unattended = isinstance(plugin, UnattendedPlugin)
    variables = {variable.name: variable.value for variable in plugin.env}
    process = await asyncio.create_subprocess_exec(
        plugin.command,
        *plugin.args,
        env=os.environ | variables | {"KUBERNETES_EXEC_INFO": request},
        stdin=None if is_interactive else subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if is_unattended else None,
        start_new_session=is_unattended,  # Otherwise it could open /dev/tty.
    )
    try:
        output, _ = await asyncio.wait_for(process.communicate(), _PLUGIN_SECONDS)
    finally:
        if is_unattended:  # The children of a script that hangs would pile up with each retry.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        elif process.returncode is None:
            process.kill()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, plugin.command)
    return output


def _cluster_info(cluster: Cluster) -> Manifest:
    authority = data_or_file(cluster.certificate_authority_data, cluster.certificate_authority)
    private = {"certificate_authority", "certificate_authority_data", "extensions"}
    info = cluster.model_dump(by_alias=True, exclude_defaults=True, exclude=private)
    if authority:
        info["certificate-authority-data"] = base64.b64encode(authority).decode()
    extensions = {each.name: each.extension for each in cluster.extensions}
    return info | {"config": extensions.get(_PLUGIN_EXTENSION)}
