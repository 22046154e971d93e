"""How a server's certificate is verified: in the same way on every Python release."""

import ssl
from functools import cache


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
"""Loading the authorities takes longer than a call does."""
