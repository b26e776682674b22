"""The keys, tokens and kubeconfigs of an API server that is started here."""

import json
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa


def authentication_flags(folder: Path, admin_token: str) -> list[str]:
    """Flags for kube-apiserver. Writes the files that they name into `folder`."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
    (folder / "accounts.key").write_bytes(key.private_bytes(*pem, serialization.NoEncryption()))
    (folder / "tokens.csv").write_text(f"{admin_token},admin,admin,system:masters\n")
    return [
        f"--token-auth-file={folder}/tokens.csv",
        f"--service-account-key-file={folder}/accounts.key",
        f"--service-account-signing-key-file={folder}/accounts.key",
    ]


def write_kubeconfig(path: Path, context: str, url: str, certificate: Path, token: str) -> Path:
    cluster = {"server": url, "certificate-authority": str(certificate)}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": context,
        "clusters": [{"name": context, "cluster": cluster}],
        "users": [{"name": path.stem, "user": {"token": token}}],
        "contexts": [{"name": context, "context": {"cluster": context, "user": path.stem}}],
    }
    path.touch(0o600)
    path.write_text(json.dumps(config))
    return path
