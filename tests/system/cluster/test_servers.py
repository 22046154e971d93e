"""The servers that other tests break really are broken, and come back."""

from pathlib import Path

import psycopg
import pytest
import redis

from asdp.core.errors import Problem
from asdp.tools.cluster.process import MissingProgram
from asdp.tools.cluster.servers import Node, PostgreSQLServer, RedisServer
from tests.support.provider import soon


def state(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "gone"


def test_postgresql_is_frozen_and_killed_with_its_children_and_keeps_its_port_and_data(tmp_path):
    with PostgreSQLServer(tmp_path, durable=False) as server:
        url = server.create_database("kept")
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7")
            child = connection.info.backend_pid
            server.pause()
            soon(lambda: state(server.pid) == state(child) == "T")
            server.resume()
            assert connection.execute("SHOW fsync").fetchone() == ("off",)
            server.kill()
            assert state(child) in ("gone", "Z")
        server.start()
        assert "not properly shut down" in server.log.read_text()
        with psycopg.connect(server.create_database("kept")) as connection:
            assert connection.execute("SELECT * FROM kept").fetchone() == (7,)
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(url, password="wrong")
    assert server.pid is None


def test_redis_needs_its_password_and_can_be_stopped_while_it_is_frozen(tmp_path):
    with RedisServer(tmp_path) as server:
        with redis.Redis.from_url(server.url) as client:
            assert client.ping()
        with redis.Redis("127.0.0.1", server.port, retry=None) as client, pytest.raises(redis.AuthenticationError):
            client.ping()
        server.pause()
    assert server.process.returncode == 0


def test_a_missing_program_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MissingProgram, match="redis-server is not installed"):
        RedisServer(tmp_path)


def test_a_server_that_cannot_start_is_quoted(tmp_path):
    with pytest.raises(Problem, match=r"(?s)node stopped as it started.*ASDP_SECRET_KEY"):
        Node(tmp_path, {"ASDP_SECRET_KEY": "short"}).start()
