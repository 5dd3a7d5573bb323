import json
import time

import pytest

from recursive_lsq.config import Config
from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.engine.intake import Intake
from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.monitoring.counters import OutputCounter
from recursive_lsq.service.mqtt.deliveries import Delivery
from recursive_lsq.service.persistence.checkpointer import Checkpointer
from recursive_lsq.service.persistence.state_folder import StateFolder
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.service_config import ServiceConfig


class Bench:
    """A service's parts, with a list for a broker."""

    def __init__(self, folder, stream_config=None, **settings):
        self._path, self._settings = folder, settings
        self.stream_config = stream_config or StreamConfig()
        self.published = []
        self.start()

    def start(self):
        self.counter, self.troubles = OutputCounter(), Troubles()
        self.folder = self._path and StateFolder(self._path)
        config = ServiceConfig(residuals=False, **self._settings)
        self.engine = Engine(config, self._config_of, self.folder, self.counter.observe)
        self.engine.recover()
        self.notices = Notices(self.engine, "me")
        self.intake = Intake(self.engine, self.notices, self.troubles, self.counter)
        self.checkpointer = Checkpointer(self.engine, self.notices, self.troubles)

    def _config_of(self, name):
        config = self.stream_config
        return config.for_stream(name) if isinstance(config, Config) else config

    def crash(self):
        self.engine.close()
        if self.folder:
            self.folder.close()

    def restart(self):
        self.crash()
        self.start()

    def send(self, topic, *payloads, **flags):
        return [self.intake.receive(Delivery(f"lsq/{topic}", payload, **flags)) for payload in payloads]

    def publish(self):
        def acknowledged(item):
            self.published.append(item)
            return len(self.published)

        first = len(self.published) + 1
        self.notices.post()
        self.engine.outbox.send(acknowledged, 10**6)
        for packet_id in range(first, len(self.published) + 1):
            self.engine.outbox.acknowledge(packet_id)

    def finish(self):
        self.publish()
        while self.engine.busy:
            time.sleep(0 if self.engine.can_work else 0.01)
            self.engine.work(60)
            self.publish()

    def states(self, name):
        return [item.payload for item in self.published if (item.stream, item.leaf) == (name, "state")]

    def events(self, name):
        items = (item for item in self.published if item.stream == name and item.leaf.endswith("events"))
        return [json.loads(item.payload) for item in items]


@pytest.fixture
def bench(tmp_path):
    made = []

    def make(folder=tmp_path / "state", **options):
        made.append(Bench(folder, **options))
        return made[-1]

    yield make
    for each in made:
        each.crash()
