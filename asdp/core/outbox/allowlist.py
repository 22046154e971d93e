"""The allowlist of hosts that the platform may send callbacks to."""

import re
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from asdp.core.errors import Invalid

_NAME = re.compile(r"(\*\.)?([\w-]+\.)*[a-z][\w-]*")


@dataclass(frozen=True)
class CallbackAllowlist:
    """An empty list allows anywhere but a link-local address, where clouds keep a machine's credentials."""

    names: tuple[str, ...] = ()
    networks: tuple[IPv4Network | IPv6Network, ...] = ()

    def allows(self, host: str, address: str) -> bool:
        """Return True if the host may be called at `address`, which it has resolved to."""
        parsed = _parse_address(address)
        if parsed and any(parsed in network for network in self.networks):
            return True
        if not parsed or parsed.is_link_local:
            return False
        return self._matches_name(host) or not (self.names or self.networks)

    def may_allow(self, host: str) -> bool:
        """Return False if the host can be ruled out without resolving it."""
        if _parse_address(host):
            return self.allows(host, host)
        return bool(self.networks or not self.names or self._matches_name(host))

    def _matches_name(self, host: str) -> bool:
        host = host.lower().removesuffix(".")
        return any(host.endswith(name[1:]) if name.startswith("*.") else host == name for name in self.names)


@cache
def parse_allowlist(text: str) -> CallbackAllowlist:
    """Parse ASDP_CALLBACK_ALLOW. Raise `Invalid` for an entry that is neither a host name nor a network."""
    names = []
    networks = []
    for entry in filter(None, re.split(r"[\s,]+", text.lower())):
        try:
            networks.append(ip_network(entry, strict=False))
        except ValueError:
            if not _NAME.fullmatch(entry):
                forms = "host.example, *.example, 192.0.2.7 or 192.0.2.0/24"
                raise Invalid(f"ASDP_CALLBACK_ALLOW: {entry[:80]!r} is not like {forms}") from None
            names.append(entry)
    return CallbackAllowlist(tuple(names), tuple(networks))


def _parse_address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        parsed = ip_address(text)
    except ValueError:
        return None
    return getattr(parsed, "ipv4_mapped", None) or parsed
