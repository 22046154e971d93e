"""HAProxy with TLS in front of the nodes, from the configuration that Compose uses too."""

import os
import ssl
from collections.abc import Sequence
from http.client import HTTPSConnection
from pathlib import Path

from asdp.core.errors import Invalid
from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import certificates
from asdp.tools.cluster.node import is_ready
from asdp.tools.cluster.process import Server, program

CONFIGURATION = Path(__file__).with_name("haproxy.cfg")
MOST_NODES = 8


class Proxy(Server):
    """`nodes` are ports on loopback. `variables` are the configuration's other ASDP_PROXY_… ones."""

    def __init__(self, folder: Path, nodes: Sequence[int], *, port: int = 0, **variables: str) -> None:
        self._program = program("haproxy", package="haproxy")
        if not 1 <= len(nodes) <= MOST_NODES:
            raise Invalid(f"the proxy takes 1 to {MOST_NODES} nodes, not {len(nodes)}")
        super().__init__("HAProxy", folder, port)
        self.url = f"https://{LOOPBACK}:{self.port}"
        self.ca_file, certificate = certificates.for_loopback(self.folder)
        self.tls = ssl.create_default_context(cafile=self.ca_file)
        self.variables = {
            "ASDP_PROXY_LISTEN": f"{LOOPBACK}:{self.port}",
            "ASDP_PROXY_CERTIFICATE": str(certificate),
            **{f"ASDP_PROXY_NODE_{number}": f"{LOOPBACK}:{each}" for number, each in enumerate(nodes, 1)},
            **variables,
        }

    def answers(self) -> bool:
        return is_ready(HTTPSConnection(LOOPBACK, self.port, timeout=2, context=self.tls))

    def _launch(self) -> None:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}
        self.process = self._spawn(self._program, "-db", "-f", CONFIGURATION, env=inherited | self.variables)
