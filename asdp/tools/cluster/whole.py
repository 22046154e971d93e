"""The whole cluster, kept in one folder."""

import fcntl
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from asdp.core.errors import Invalid
from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import private_files
from asdp.tools.cluster.node import Node
from asdp.tools.cluster.postgresql import PostgreSQL
from asdp.tools.cluster.process import Server
from asdp.tools.cluster.proxy import Proxy
from asdp.tools.cluster.redis import Redis

_LOCK = "cluster.lock"


@dataclass(frozen=True)
class Cluster:
    postgresql: PostgreSQL
    redis: Redis
    nodes: list[Node]
    proxy: Proxy
    environment: dict[str, str]
    """With which commands reach the store, and trust the proxy."""
    environment_file: Path
    """The same, for a shell to read."""

    @property
    def servers(self) -> list[Server]:
        return [self.postgresql, self.redis, *self.nodes, self.proxy]


@contextmanager
def running(
    folder: Path, *, nodes: int = 2, port: int = 0, sandbox: bool = False, settings: dict[str, str] | None = None
) -> Iterator[Cluster]:
    """`settings` are more ASDP_… variables for the nodes. Where the store is, and its key, are the cluster's to say."""
    with _claimed(folder), ExitStack() as stack:
        # All are made before any starts, so that a missing program or a port in use costs no wait.
        postgresql, redis = PostgreSQL(folder, max_connections=50 + 50 * nodes), Redis(folder)
        shared = {
            "ASDP_DATA_DIR": str(postgresql.folder),
            "ASDP_DATABASE_URL": f"{postgresql.url}/asdp",
            "ASDP_REDIS_URL": redis.url,
            "ASDP_SECRET_KEY": private_files.secret(folder / "secret.key"),
        }
        own = (settings or {}) | shared | {"ASDP_TRUSTED_PROXIES": LOOPBACK}
        members = [Node(folder, own, name=f"node {number + 1}", sandbox=sandbox) for number in range(nodes)]
        proxy = Proxy(folder, [node.port for node in members], port=port)
        stack.enter_context(postgresql).create_database("asdp")
        stack.enter_context(redis)
        stack.callback(proxy.stop)  # After the nodes, whose last replies pass through it.
        stack.callback(_stop_together, members)
        for node in members:
            node.environment["ASDP_PUBLIC_URL"] = proxy.url
            node.start(wait=False)
        for each in (*members, proxy):
            each.start()
        trust = dict.fromkeys(("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"), str(proxy.ca_file))
        environment = shared | {"ASDP_URL": proxy.url} | trust
        lines = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in environment.items())
        file = private_files.write(postgresql.folder / "environment", lines)
        yield Cluster(postgresql, redis, members, proxy, environment, file)


def _stop_together(nodes: list[Node]) -> None:
    for node in nodes:
        node.stop(wait=False)
    for node in nodes:
        node.stop()


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (folder / _LOCK).exists() and any(folder.iterdir()):
            raise Invalid(f"{folder} holds other files: give --dir a new or empty folder, or an earlier cluster's")
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise Invalid(f"cannot keep the cluster in {folder}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Invalid(f"a cluster is running in {folder} already") from None
        yield
