"""A cluster's passwords, keys and TLS certificates, in files that only their owner may read."""

import secrets
from datetime import timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from asdp.core.clock import real_now
from asdp.core.web.server import LOOPBACK

_VALIDITY = timedelta(days=825)
"""The longest that Apple's systems accept."""


def write_private_file(path: Path, text: str) -> Path:
    """Write a file atomically, so that only its owner may read it, and return its path."""
    temporary = path.with_name(f"{path.name}.new")
    temporary.touch(mode=0o600)
    temporary.write_text(text)
    return temporary.replace(path)


def read_or_create_secret(path: Path) -> str:
    """Return the secret in a file, creating it the first time. It needs no quoting in a URL."""
    if not path.exists():
        write_private_file(path, secrets.token_hex(24))
    return path.read_text().strip()


def loopback_certificates(folder: Path) -> tuple[Path, Path]:
    """Return the files of a private CA's certificate, and of a loopback certificate with its key.

    Both are renewed when they have a month left. The CA's key is never saved, so the CA vouches for no other server.
    """
    ca_file, server_file = folder / "ca.pem", folder / "proxy.pem"
    if ca_file.exists() and server_file.exists():
        expiry = x509.load_pem_x509_certificate(ca_file.read_bytes()).not_valid_after_utc
        if expiry > real_now() + timedelta(days=30):
            return ca_file, server_file
    ca_key, key = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP256R1())
    ca_name = _name(f"asdp cluster CA {x509.random_serial_number() % 16**8:08x}")
    signs_certificates = x509.KeyUsage(
        key_cert_sign=True,
        crl_sign=True,
        digital_signature=False,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    ca = (
        _new_certificate(ca_name, ca_key, issuer=ca_name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
        .sign(ca_key, hashes.SHA256())
    )
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ip_address(LOOPBACK))]
    certificate = (
        _new_certificate(_name("localhost"), key, issuer=ca_name)
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()), critical=False)
        .sign(ca_key, hashes.SHA256())
    )
    ca_file.unlink(missing_ok=True)  # Written last, so that the two always belong together.
    pem = certificate.public_bytes(Encoding.PEM) + key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    write_private_file(server_file, pem.decode())
    write_private_file(ca_file, ca.public_bytes(Encoding.PEM).decode()).chmod(0o644)
    return ca_file, server_file


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _new_certificate(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, *, issuer: x509.Name
) -> x509.CertificateBuilder:
    since = real_now() - timedelta(hours=1)
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), since, since + _VALIDITY
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
