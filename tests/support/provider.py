"""A provider's HTTP server that records what it is sent, and answers as a test tells it to."""

import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from lxml import etree

SERVICES = {
    "availability_confirmation": "AvailabilityConfirmation",
    "instruction": "Instruction",
    "rtm_nack": "RealtimeMeteringNack",
    "settlement_confirmation": "SettlementMeteringConfirmation",
}


def soon(look, patience_s=30):
    """Wait for another thread or process. Nothing waits this way for a timer: the clock is moved instead."""
    give_up = time.monotonic() + patience_s
    while not (found := look()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.005)
    return found


class Received:
    def __init__(self, body, headers):
        self.body, self.headers, self.root = body, headers, etree.fromstring(body)
        self.service = etree.QName(self.root.find("{*}Body")[0]).localname.removesuffix("Details")

    def __getitem__(self, name):
        return self.root.findtext(f".//{{*}}{name}")

    def every(self, name):
        return [element.text for element in self.root.iter(f"{{*}}{name}")]

    @property
    def window_reasons(self):
        found = [
            (each.findtext("{*}Validation"), each.findtext("{*}WindowReason"))
            for each in self.root.iter("{*}AvailabilityWindow")
        ]
        assert all((validation == "VALID") == (reason is None) for validation, reason in found)
        return [reason for _, reason in found]


class FakeProvider:
    """`behaviour[service]` takes the message and the handler. It gives a status, or None if it has replied itself."""

    def __init__(self, listener=None):
        """With a listening socket, it serves on that, and leaves it open."""
        self.received, self.behaviour, self.released = [], {}, threading.Event()
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = Received(self.rfile.read(int(self.headers["Content-Length"])), self.headers)
                behave = provider.behaviour.get(message.service, lambda *_: 200)
                provider.received.append(message)
                if status := behave(message, self):
                    self.reply(status)

            def reply(self, status, body=b"", **headers):
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | headers).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 256

            def handle_error(self, *_):
                pass  # The platform hangs up on purpose.

        self._server = Server(("127.0.0.1", 0), Handler)
        if listener:
            self._server.socket.close()
            self._server.socket = listener.dup()
        self.url = f"http://127.0.0.1:{self._server.socket.getsockname()[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        self._not_listening = socket.socket()
        self._not_listening.bind(("127.0.0.1", 0))
        self.dead_url = f"http://127.0.0.1:{self._not_listening.getsockname()[1]}"

    def urls(self, *dead):
        return {key: f"{self.dead_url if name in dead else self.url}/{name}" for key, name in SERVICES.items()}

    def answers(self, service, status):
        self.behaviour[service] = lambda *_: status

    def hangs(self, service):
        """Until `released` is set."""
        self.behaviour[service] = lambda *_: self.released.wait(120) and 200

    def close(self):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()
        self._not_listening.close()
