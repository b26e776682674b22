"""Reads and merges kubeconfig files by kubectl's rules.

The kubernetes package has other rules: it takes the last file's context, and drops some fields.
"""

import json
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    Base64Bytes,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic.alias_generators import to_camel

from spring_operator.errors import InputError
from spring_operator.objects import Manifest
from spring_operator.resources.schema.fields import Text, as_text, without_nulls

log = logging.getLogger(__name__)


def _beside_file(path: str, info: ValidationInfo) -> str:
    return str(Path(info.context or "", path)) if path else ""


def _command_beside_file(command: str, info: ValidationInfo) -> str:
    """A bare name is looked up in PATH."""
    return _beside_file(command, info) if os.sep in command else command


_File = Annotated[str, AfterValidator(_beside_file)]


class _Section(BaseModel):
    """Like kubectl, ignores unknown fields."""

    model_config = ConfigDict(
        alias_generator=lambda name: name.replace("_", "-"), coerce_numbers_to_str=True
    )


class _Extension(_Section):
    name: Text = ""
    extension: Any = None


class Cluster(_Section):
    server: str = Field(min_length=1)
    tls_server_name: str = ""
    insecure_skip_tls_verify: bool = False
    certificate_authority: _File = ""
    certificate_authority_data: Base64Bytes = b""
    proxy_url: str = ""
    disable_compression: bool = False
    extensions: list[_Extension] = []


class _Variable(_Section):
    name: str = Field(min_length=1)
    value: Text = ""


class Plugin(_Section):
    model_config = ConfigDict(alias_generator=to_camel)

    api_version: str
    command: Annotated[str, Field(min_length=1), AfterValidator(_command_beside_file)]
    args: list[Text] = []
    env: list[_Variable] = []
    install_hint: str = ""
    provide_cluster_info: bool = False
    interactive_mode: Literal["Never", "IfAvailable", "Always", ""] = ""


class User(_Section):
    client_certificate: _File = ""
    client_certificate_data: Base64Bytes = b""
    client_key: _File = ""
    client_key_data: Base64Bytes = b""
    token: str = ""
    token_file: _File = Field("", alias="tokenFile")
    username: str = ""
    password: str = ""
    auth_provider: Manifest | None = None
    plugin: Plugin | None = Field(None, alias="exec")
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: list[str] = []
    as_user_extra: dict[str, list[str]] = {}

    @model_validator(mode="after")
    def _impersonates_someone(self) -> Self:
        if (self.as_uid or self.as_groups or self.as_user_extra) and not self.as_user:
            raise ValueError("as-uid, as-groups and as-user-extra need a user in `as`")
        return self


class _Context(_Section):
    cluster: Text
    user: Text = ""
    namespace: Text = ""


@dataclass(frozen=True)
class Context:
    name: str
    cluster: Cluster
    user: User
    namespace: str


_S = TypeVar("_S", bound=_Section)


class Kubeconfig:
    def __init__(self, paths: Sequence[Path]) -> None:
        """The first file to set the current context, or to have an entry of some name, wins."""
        self.current_context = ""
        self._files = ", ".join(map(str, paths))
        self._entries: dict[tuple[str, str], tuple[Path, object]] = {}
        for path in paths:
            document = _document(path)
            current = as_text(document.get("current-context") or "")
            self.current_context = self.current_context or current
            for kind in ("cluster", "user", "context"):
                entries = document.get(f"{kind}s") or []
                if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
                    raise InputError(f"{path}: {kind}s must be a list, each entry with a name")
                for entry in entries:
                    name = as_text(entry.get("name", ""))
                    self._entries.setdefault((kind, name), (path, entry.get(kind) or {}))

    def context(self, name: str) -> Context:
        chosen = self._entry(_Context, "context", name)
        has_user = ("user", chosen.user) in self._entries
        if chosen.user and not has_user:  # kubectl goes on too
            log.warning("There is no user %r in %s; going on without one", chosen.user, self._files)
        return Context(
            name,
            self._entry(Cluster, "cluster", chosen.cluster),
            self._entry(User, "user", chosen.user) if has_user else User(),
            chosen.namespace or "default",
        )

    def _entry(self, section: type[_S], kind: str, name: str) -> _S:
        """Checks an entry only when it is used, so that a broken one does not block the others."""
        if (kind, name) not in self._entries:
            known = ", ".join(other for of, other in self._entries if of == kind) or "none"
            cure = "--context may name" if kind == "context" else "a context may name"
            raise InputError(f"there is no {kind} {name!r} in {self._files}; {cure}: {known}")
        path, fields = self._entries[kind, name]
        try:
            return section.model_validate(without_nulls(fields), context=path.absolute().parent)
        except RecursionError:
            raise InputError(f"{path}: {kind} {name!r} contains itself") from None
        except ValidationError as error:  # its own text would show the secrets
            first = error.errors()[0]
            where = "".join(f"{part}: " for part in first["loc"])
            message = first["msg"].removeprefix("Value error, ")
            if first["type"] == "model_type":
                message = "must be a mapping"
            raise InputError(f"{path}: {kind} {name!r}: {where}{message}") from None


def restricts_plugins() -> bool:
    """Whether the user's kuberc lets kubectl run only some credential plugins, or none."""
    named = os.environ.get("KUBERC") or os.path.expanduser("~/.kube/kuberc")  # noqa: PTH111
    if named == "off" or os.environ.get("KUBECTL_KUBERC") == "false" or not Path(named).exists():
        return False
    return _document(Path(named)).get("credentialPluginPolicy") not in (None, "", "AllowAll")


def _document(path: Path) -> Manifest:
    try:
        data = path.read_bytes()
        try:
            document = json.loads(data)  # which may have tabs, unlike YAML
        except ValueError:
            document = yaml.safe_load(data) or {}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:  # its own text may quote a line with a token
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"{path} is not YAML or JSON, in UTF-8 or UTF-16") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a kubeconfig")
    return document
