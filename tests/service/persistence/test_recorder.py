"""A recorded log that cannot be written for a while."""

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.jsonl import LogReader
from recursive_lsq.service.persistence import recorder as recording
from recursive_lsq.service.persistence.recorder import LogPlace, Recorder
from tests.brokers import Collector, Mosquitto, Serve, wait_until
from tests.service.scenes import http_get, linear, recorded, undisturbed, wait_for_states
from tests.support import free_port


def test_lines_wait_out_a_failing_disk_and_a_restart_and_the_health_check_fails_meanwhile(tmp_path):
    sent, logs, port = linear(30, timed=False), tmp_path / "logs", free_port()
    options = "--state-dir", tmp_path / "state", "--record", logs, "--metrics-port", port

    def send(start, end):
        for payload in sent[start:end]:
            client.publish("lsq/a/in", payload)
        wait_for_states(client, "a", end)

    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, *options) as service,
    ):
        send(0, 10)
        logs.rename(tmp_path / "away")
        send(10, 20)
        wait_until(lambda: "cannot record" in http_get(port, "/health")[1])
        assert service.stop() == 0
        (tmp_path / "away").rename(logs)
        service.start()
        send(20, 30)
        wait_until(lambda: len(recorded(logs, "a")) == 30 and http_get(port, "/health")[0] == 200)
    (log,) = logs.iterdir()
    assert undisturbed("a", log.read_bytes().splitlines()) == undisturbed("a", sent)


def test_replay_stops_where_lines_were_lost_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_UNWRITTEN_BYTES", 1)
    recorder, sent = Recorder(tmp_path / "logs", "a", LogPlace()), linear(5)
    for line in sent[:4]:
        recorder.write_line(line)
    assert recorder.error
    (tmp_path / "logs").mkdir()
    recorder.catch_up()
    recorder.write_line(sent[4])
    (log,) = (tmp_path / "logs").iterdir()
    with pytest.raises(InputError, match=r"line 2.*3 messages are missing here"):
        list(LogReader().read(log.read_bytes().splitlines()))
