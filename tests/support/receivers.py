"""Servers on loopback that receive notices of alarms."""

import json
import ssl
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, ThreadingTCPServer

SECRET = "hunter2secret"


class _Receiver(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, handler, certificate=None):
        super().__init__(("127.0.0.1", 0), handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.host = f"127.0.0.1:{self.server_address[1]}"
        self.got = []
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        pass


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        body, server = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        status = server.status(body)
        (server.got if status == 200 else server.refused).append(body)
        server.answering.wait()
        self.send_response(status)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"ok")

    def log_message(self, *_):
        pass


class Webhook(_Receiver):
    """Keeps each JSON body in `got`, or in `refused` if `status` gives another than 200. Clear `answering` to hang."""

    def __init__(self, certificate=None):
        self.status, self.refused = lambda body: 200, []
        super().__init__(_Post, certificate)
        self.url = f"json://user:{SECRET}@{self.host}/{SECRET}"

    @property
    def titles(self):
        return [body["title"] for body in self.got]

    @property
    def text(self):
        return "\n".join(body["message"] for body in self.got)


class _Smtp(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.got.append(message_from_bytes(data, policy=policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


class MailServer(_Receiver):
    def __init__(self):
        super().__init__(_Smtp)
        self.url = f"mailto://{self.host}?from=asdp@example.com&to=desk@example.com"
