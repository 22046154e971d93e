"""Where the platform may send its callbacks."""

import re
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from asdp.core.errors import Invalid

_NAME = re.compile(r"(\*\.)?([\w-]+\.)*[a-z][\w-]*")


@dataclass(frozen=True)
class CallbackAllowlist:
    """With none listed, anywhere but a link-local address, where clouds keep a machine's credentials."""

    names: tuple[str, ...] = ()
    networks: tuple[IPv4Network | IPv6Network, ...] = ()

    def allows(self, host: str, address: str) -> bool:
        """`address` is one that the host has resolved to."""
        found = _address(address)
        if found and any(found in network for network in self.networks):
            return True
        return bool(found and not found.is_link_local and (self._named(host) or not (self.names or self.networks)))

    def may_allow(self, host: str) -> bool:
        """As far as can be told without resolving it."""
        if _address(host):
            return self.allows(host, host)
        return bool(self.networks or not self.names or self._named(host))

    def _named(self, host: str) -> bool:
        host = host.lower().removesuffix(".")
        return any(host.endswith(name[1:]) if name.startswith("*.") else host == name for name in self.names)


@cache
def parse_allowlist(text: str) -> CallbackAllowlist:
    names, networks = [], []
    for entry in filter(None, re.split(r"[\s,]+", text.lower())):
        try:
            networks.append(ip_network(entry, strict=False))
        except ValueError:
            if not _NAME.fullmatch(entry):
                forms = "host.example, *.example, 192.0.2.7 or 192.0.2.0/24"
                raise Invalid(f"ASDP_CALLBACK_ALLOW: {entry[:80]!r} is not like {forms}") from None
            names.append(entry)
    return CallbackAllowlist(tuple(names), tuple(networks))


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        found = ip_address(text)
    except ValueError:
        return None
    return getattr(found, "ipv4_mapped", None) or found
