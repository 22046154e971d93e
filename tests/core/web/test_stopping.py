"""What becomes of a request that is still being worked on when the server stops."""

import asyncio

from asdp.core.web import server


def test_a_request_that_outlasts_the_stop_gets_no_reply_since_its_work_may_yet_be_done(monkeypatch):
    monkeypatch.setattr(server, "DRAIN_S", 0.01)
    begun = asyncio.Event()

    async def slow_app(_scope, _receive, _send):
        begun.set()
        await asyncio.Event().wait()

    async def reply_across_a_stop():
        with server.listen(server.LOOPBACK, 0) as listener:
            async with server.serving(slow_app, listener):
                reader, writer = await asyncio.open_connection(*listener.getsockname())
                writer.write(b"POST /api/v1/runs HTTP/1.1\r\nHost: asdp\r\n\r\n")
                await begun.wait()
        reply = await reader.read()
        writer.close()
        return reply

    assert server.run(asyncio.wait_for(reply_across_a_stop(), 30)) == b""
