"""Start and stop a whole cluster, whose data is kept in one folder."""

import fcntl
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from asdp.core.errors import Invalid
from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import keys
from asdp.tools.cluster.process import ServerProcess
from asdp.tools.cluster.servers import Node, PostgreSQLServer, Proxy, RedisServer

_LOCK_FILE = "cluster.lock"


@dataclass(frozen=True)
class Cluster:
    postgresql: PostgreSQLServer
    redis: RedisServer
    nodes: list[Node]
    proxy: Proxy
    environment: dict[str, str]
    """The variables with which commands reach the database and trust the proxy."""
    environment_file: Path
    """The same variables, as a shell script."""

    @property
    def servers(self) -> list[ServerProcess]:
        return [self.postgresql, self.redis, *self.nodes, self.proxy]


@contextmanager
def run_cluster(
    folder: Path, *, nodes: int = 2, port: int = 0, sandbox: bool = False, settings: dict[str, str] | None = None
) -> Iterator[Cluster]:
    """Run a cluster while the block runs. `settings` are ASDP_… variables, apart from the database, Redis and key."""
    with _lock_folder(folder), ExitStack() as stack:
        # Every server is created before any starts, so that a missing program or a port in use fails at once.
        postgresql = PostgreSQLServer(folder, max_connections=50 + 50 * nodes)
        redis = RedisServer(folder)
        shared = {
            "ASDP_DATA_DIR": str(postgresql.folder),
            "ASDP_DATABASE_URL": f"{postgresql.url}/asdp",
            "ASDP_REDIS_URL": redis.url,
            "ASDP_SECRET_KEY": keys.read_or_create_secret(folder / "secret.key"),
        }
        node_settings = (settings or {}) | shared | {"ASDP_TRUSTED_PROXIES": LOOPBACK}
        members = [Node(folder, node_settings, name=f"node {number + 1}", sandbox=sandbox) for number in range(nodes)]
        proxy = Proxy(folder, [node.port for node in members], port=port)
        stack.enter_context(postgresql).create_database("asdp")
        stack.enter_context(redis)
        stack.callback(proxy.stop)  # After the nodes, whose last replies pass through it.
        stack.callback(_stop_together, members)
        for node in members:
            node.environment["ASDP_PUBLIC_URL"] = proxy.url
            node.start(wait=False)
        for server in (*members, proxy):
            server.start()
        trust = dict.fromkeys(("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"), str(proxy.ca_file))
        environment = shared | {"ASDP_URL": proxy.url} | trust
        lines = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in environment.items())
        file = keys.write_private_file(postgresql.folder / "environment", lines)
        yield Cluster(postgresql, redis, members, proxy, environment, file)


def _stop_together(nodes: list[Node]) -> None:
    for node in nodes:
        node.stop(wait=False)
    for node in nodes:
        node.stop()


@contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (folder / _LOCK_FILE).exists() and any(folder.iterdir()):
            raise Invalid(f"{folder} holds other files: give --dir a new or empty folder, or an earlier cluster's")
        lock = (folder / _LOCK_FILE).open("a")
    except OSError as error:
        raise Invalid(f"cannot keep the cluster in {folder}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Invalid(f"a cluster is running in {folder} already") from None
        yield
