"""The programs in examples/, and those in the page on embedding."""

import re
import signal
import subprocess
import sys

import numpy as np

from recursive_lsq.streams.messages.codec import encode_output
from tests.brokers import DEADLINE_S, Collector, Mosquitto
from tests.dashboard.made_up import gnss_solution
from tests.support import ROOT

DRIVE = ROOT / "replay_data" / "drive.jsonl"


def command(name, *arguments):
    return [sys.executable, ROOT / "examples" / f"{name}.py", *arguments]


def printed(name, *arguments):
    return subprocess.run(command(name, *arguments), capture_output=True, text=True, check=True).stdout


def test_the_daemon_prints_every_epoch():
    lines = printed("daemon", DRIVE).splitlines()
    assert len(lines) == 300
    assert re.fullmatch(r"2026-01-07T\S+ 5[12]\.\d{8} 4\.\d{8} \S+ \+/- \S+ m", lines[-1])


def test_the_subscriber_tells_changes_of_trust(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url, "unused") as client,
        subprocess.Popen(command("subscriber", broker.url), stdout=subprocess.PIPE, text=True) as process,
    ):
        try:
            assert process.stdout.readline() == "subscribed\n"
            for epoch, level in enumerate((9.0, 9.0, 90.0), 1):
                solution = gnss_solution(epoch, horizontal_protection_m=level)
                client.publish("lsq/rover/state", encode_output(solution))
            assert process.stdout.readline() == "rover is good\n"
            assert process.stdout.readline() == "rover is not to be trusted\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(DEADLINE_S) == 0
        finally:
            process.kill()


def test_the_plot_is_drawn_and_smoothing_narrows_the_band(tmp_path):
    filtered, smoothed = re.findall(r"\+/- (\S+) m", printed("plot_replay", tmp_path / "a.png", DRIVE))
    assert float(smoothed) < float(filtered)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_adjustment_finds_the_blunder_and_the_batch_solution_without_it(capsys):
    names = {}
    exec((ROOT / "examples" / "network_adjustment.py").read_text(), names)
    assert capsys.readouterr().out.endswith("mm\nlevel A to C again\n")
    weights = np.array(names["variances"]) ** -0.5 * (np.arange(8) != 5)
    batch = np.linalg.lstsq(names["design"] * weights[:, None], np.array(names["observed"]) * weights)[0]
    np.testing.assert_allclose(names["solution"].x, batch, atol=1e-9)


def test_the_first_program_of_the_page_on_embedding_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "embedding.md").read_text())[1], {})
    assert len(capsys.readouterr().out.splitlines()) == 300
