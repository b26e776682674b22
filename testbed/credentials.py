"""The keys, tokens and kubeconfigs of an API server that is started here."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa


def authentication_flags(folder: Path, admin_token: str) -> list[str]:
    """Returns flags for kube-apiserver, and writes the files that they name into `folder`."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
    (folder / "accounts.key").write_bytes(key.private_bytes(*pem, serialization.NoEncryption()))
    (folder / "tokens.csv").write_text(f"{admin_token},admin,admin,system:masters\n")
    return [
        f"--token-auth-file={folder}/tokens.csv",
        f"--service-account-key-file={folder}/accounts.key",
        f"--service-account-signing-key-file={folder}/accounts.key",
    ]


def write_old_certificates(folder: Path, *names: str) -> None:
    """Writes ca.crt, and NAME.crt and NAME.key for each server or user.

    Like those of older clusters, they lack the key identifiers that strict checks ask for.
    """
    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("ca", *names)}
    now, pem = datetime.now(UTC), serialization.Encoding.PEM
    for name, key in keys.items():
        certificate = (
            x509.CertificateBuilder()
            .issuer_name(x509.Name.from_rfc4514_string("CN=ca"))
            .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + timedelta(days=1))
            .add_extension(x509.BasicConstraints(name == "ca", None), critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
            .sign(keys["ca"], hashes.SHA256())
        )
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
        (folder / f"{name}.key").write_bytes(key.private_bytes(pem, *plain))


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
