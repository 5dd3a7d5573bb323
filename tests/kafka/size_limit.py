"""A relay that refuses large batches in the broker's name, which Tansu never does."""

import contextlib
import socket
import socketserver
import struct
import threading

_PRODUCE, _FIRST_FLEXIBLE_VERSION, _MESSAGE_TOO_LARGE = 0, 9, 10


class SizeLimit(socketserver.ThreadingTCPServer):
    """Passes requests to `broker_port` one at a time, but for Produce requests of over `limit_bytes`."""

    daemon_threads = True

    def __init__(self, limit_bytes):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.port, self.broker_port = self.server_address[1], None
        self.limit_bytes, self.refusals = limit_bytes, 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker,
            broker.makefile("rb") as replies,
        ):
            while request := _frame(self.rfile):
                if int.from_bytes(request[4:6]) == _PRODUCE and len(request) > self.server.limit_bytes:
                    self.server.refusals += 1
                    self.wfile.write(_refusal(request))
                else:
                    broker.sendall(request)
                    self.wfile.write(_frame(replies))


def _frame(file):
    length = file.read(4)
    return length + file.read(int.from_bytes(length))


def _refusal(request):
    """librdkafka puts one partition of one topic into a request."""
    version, correlation, client_bytes = struct.unpack_from(">hih", request, 6)
    assert version >= _FIRST_FLEXIBLE_VERSION
    # After the client's name: no tags, no transaction, the acknowledgements wanted and the time-out.
    topics = 14 + client_bytes + 1 + 1 + 2 + 4
    # The reply repeats the count of topics, the name, the count of partitions and the partition.
    place = request[topics : topics + 1 + request[topics + 1] + 1 + 4]
    verdict = struct.pack(">hqqq", _MESSAGE_TOO_LARGE, -1, -1, -1) + bytes([1, 0, 0, 0])
    reply = struct.pack(">ib", correlation, 0) + place + verdict + struct.pack(">ib", 0, 0)
    return len(reply).to_bytes(4) + reply
