"""Checks on outgoing connections: which URLs can be called, and how a server's certificate is verified."""

import ssl
from functools import cache
from ipaddress import ip_address
from urllib.parse import SplitResult, urlsplit


def parse_http_url(url: str) -> SplitResult | None:
    """Return the parts of an http:// or https:// URL that can be called as it stands, or None for anything else."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        return None
    return parts if usable and url.isprintable() and " " not in url else None


def is_loopback(host: str) -> bool:
    """Return whether a host name or address is certain to be this machine, without resolving it."""
    try:
        address = ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def allow_plain_cas(context: ssl.SSLContext) -> ssl.SSLContext:
    """Turn off the strict checks of a certificate's form that Python 3.13 turned on, and return the context.

    They refuse a CA with no key usage extension, which is what `openssl req -x509` makes. The chain, its dates and the
    host's name are still verified.
    """
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def new_client_context() -> ssl.SSLContext:
    """Return a context that trusts the system's authorities, or those in SSL_CERT_FILE."""
    return allow_plain_cas(ssl.create_default_context())


shared_client_context = cache(new_client_context)
"""One context for all calls, because loading the authorities takes longer than a call does."""
