"""A `dashboard` process."""

import json
import urllib.request

from tests.brokers import DEADLINE_S, _Process, listening, wait_until
from tests.support import COMMAND, free_port

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, **headers):
    with _DIRECT.open(urllib.request.Request(url, headers=headers), timeout=DEADLINE_S) as response:
        return response.read()


class Dashboard(_Process):
    def __init__(self, broker_url, *options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        super().__init__([*COMMAND, "dashboard", "--broker", broker_url, "--port", self.port, *options])

    def start(self):
        super().start()
        wait_until(lambda: self.check_running() and listening(self.port), "the dashboard to listen")

    def ask(self, path="api/fleet"):
        return json.loads(fetch(self.url + path))

    def wait_for_subscription(self):
        wait_until(lambda: self.ask()["health"]["connected"], "the dashboard to reach the broker")
