"""Pass notifications between nodes through Redis. They only save time, so losing one does no harm."""

import hashlib
import secrets
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import redis
import structlog
from redis.backoff import NoBackoff
from redis.retry import Retry

from asdp.core.db.database import Database
from asdp.core.errors import Invalid

_WAIT_S = 0.5
_log = structlog.get_logger()


class RedisPubSub:
    def __init__(self, url: str, database: Database) -> None:
        # As `network.allow_plain_cas` does. Only a TLS connection takes the option.
        lenient = {"ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT]} if url.startswith("rediss:") else {}
        try:
            self.client = redis.Redis.from_url(
                url, socket_timeout=_WAIT_S, socket_connect_timeout=_WAIT_S, retry=Retry(NoBackoff(), 0), **lenient
            )
        except (ValueError, TypeError):
            raise Invalid("ASDP_REDIS_URL must look like redis://:password@host:6379/0") from None
        self.up: bool | None = None
        self._database = database
        self._node_id = secrets.token_hex(8).encode()

    def key(self, name: str) -> str:
        """Return a Redis key that belongs to this database alone, since two databases may share one Redis."""
        url = self._database.url.set(username=None, password=None).difference_update_query(["password"])
        return f"asdp:{hashlib.sha256(url.render_as_string().encode()).hexdigest()[:16]}:{name}"

    @contextmanager
    def forward(self, topic: str, listener: Callable[[], object]) -> Iterator[None]:
        """Publish this node's notifications of a topic, and call `listener` for those of other nodes."""
        channel = self.key(topic)
        stop = threading.Event()

        def publish() -> None:
            with suppress(redis.RedisError):
                self.client.publish(channel, self._node_id)

        thread = threading.Thread(target=self._listen, args=(channel, listener, stop), name="pubsub")
        thread.start()
        try:
            with self._database.subscribe(topic, publish):
                yield
        finally:
            stop.set()
            thread.join()

    def close(self) -> None:
        self.client.close()

    def _listen(self, channel: str, listener: Callable[[], object], stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                with self.client.pubsub(ignore_subscribe_messages=True) as subscription:
                    subscription.subscribe(channel)
                    while not stop.is_set():
                        self.client.ping()
                        self._record_state(None)
                        if (message := subscription.get_message(timeout=_WAIT_S)) and message["data"] != self._node_id:
                            listener()
            except Exception as error:  # A wrong option in the URL is a TypeError, and only on connecting.
                self._record_state(error)
                stop.wait(_WAIT_S)

    def _record_state(self, error: Exception | None) -> None:
        if error and self.up is not False:
            _log.warning("Redis is out of reach, so this node runs the timers whoever else does", why=str(error))
        elif not error and self.up is False:
            _log.info("Redis is back")
        self.up = error is None
