"""A FHIR server and an HL7 listener on loopback, each of which can be told to misbehave."""

import json
import socketserver
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler


class Listener(socketserver.ThreadingTCPServer):
    def __init__(self, handler, url):
        super().__init__(("127.0.0.1", 0), handler)
        self.url = url.format(self.server_address[1])
        self.script = []
        """What to do with the next messages; after that, accept."""
        self.received = []
        self.tokens = []
        self.resources = {}
        self.redirect_to = ""
        self.retry_after = ""
        self.closing = threading.Event()

    def next_act(self, body):
        self.received.append(body)
        return self.script.pop(0) if self.script else "accept"

    def stall(self, act, output):
        while act in ("hang", "trickle") and not self.closing.wait(0.05):
            with suppress(OSError):
                output.write(b"x" if act == "trickle" else b"")


class Fhir(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.tokens.append(self.headers["Authorization"])
        act = self.server.next_act(body)
        entries = json.loads(body)["entry"]
        if act in ("accept", "drop"):
            for entry in entries:
                self.store(entry["request"], entry["resource"])
        self.server.stall(act, self.wfile)
        replies = {
            "accept": (200, {"entry": [{"response": {"status": "200 OK"}} for _ in entries]}),
            "fail": (503, {}),
            "busy": (429, {}),
            "refuse": (422, {"issue": [{"diagnostics": "Unknown patient"}]}),
            "redirect": (307, {}),
            "nonsense": (200, "Sign in to the guest network"),
        }
        if act in replies:
            self.send_response(replies[act][0])
            self.send_header("Location", self.server.redirect_to)
            self.send_header("Retry-After", self.server.retry_after)
            self.end_headers()
            self.wfile.write(json.dumps(replies[act][1]).encode())

    def store(self, request, resource):
        held = self.server.resources
        if request["method"] == "PUT":
            held[request["url"]] = resource
        else:
            held.setdefault(request.get("ifNoneExist", len(held)), resource)

    def date_time_string(self):
        return "Sat, 01 Jan 2000 12:00:00 GMT"

    def log_message(self, *_):
        pass


class Mllp(socketserver.StreamRequestHandler):
    def handle(self):
        frame = b""
        while not frame.endswith(b"\x1c\r") and (piece := self.rfile.read1()):
            frame += piece
        assert frame.startswith(b"\x0bMSH")
        act = self.server.next_act(frame[1:-2])
        control_id = frame.split(b"|")[9].decode()
        self.server.stall(act, self.wfile)
        replies = {
            "accept": f"MSA|AA|{control_id}",
            "refuse": f"MSA|AE|{control_id}|Unknown patient",
            "nonsense": "MSA|AA|another-message",
        }
        if act in replies:
            self.wfile.write(f"\x0bMSH|^~\\&|||||||ACK|1|P|2.6\r{replies[act]}\r\x1c\r".encode())


@contextmanager
def listening(standard):
    kinds = {"fhir": (Fhir, "http://127.0.0.1:{}/fhir"), "hl7": (Mllp, "mllp://127.0.0.1:{}")}
    with Listener(*kinds[standard]) as listener:
        thread = threading.Thread(target=listener.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield listener
        finally:
            listener.closing.set()
            listener.shutdown()
            thread.join()
