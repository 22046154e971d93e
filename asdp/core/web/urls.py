"""What an address that the platform or its kit will call may be."""

from ipaddress import ip_address
from urllib.parse import SplitResult, urlsplit


def web_address(url: str) -> SplitResult | None:
    """Its parts, if it is an http:// or https:// URL that can be dialled as it stands."""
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
