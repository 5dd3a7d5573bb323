import json
import math
import random
import re

import pytest

from recursive_lsq.dashboard.report.solutions_file import write_report
from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.report.writer import MAX_EVENTS_OF_A_KIND, MAX_STREAMS, ReportWriter
from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Event
from tests.dashboard.made_up import ecef, gnss_solution, linear_solution, residuals
from tests.support import case_files, data, run, score


def runs_in(page):
    return json.loads(re.search(r'id="report-data">(.*?)</script>', page.read_text(encoding="utf-8"))[1])[
        "runs"
    ]


def reported(tmp_path, outputs, truth=None):
    with ReportWriter(tmp_path / "report.html", truth) as writer:
        for output in outputs:
            writer.write(output)
    return runs_in(tmp_path / "report.html")


def lines(*outputs):
    return "".join(encode_output(output).decode() + "\n" for output in outputs)


def test_errors_and_coverage(tmp_path):
    # The ellipse reaches 2 m north and 1 m east: of errors of 1.5 m, it holds those to the north.
    solutions = [gnss_solution(k, **{"east" if k <= 25 else "north": 1.5}, up=k / 25) for k in range(1, 101)]
    summary = reported(tmp_path, solutions, TrueTrack(ecef()))[0]["summary"]
    assert (summary["compared"], summary["inside_share"], summary["inside_vertical_share"]) == (
        100,
        0.75,
        0.48,
    )
    assert (summary["h95_m"], summary["v95_m"]) == pytest.approx((1.5, 3.802), abs=1e-3)


def test_a_day_is_thinned_and_keeps_its_outliers(tmp_path):
    noise = random.Random(1)
    failed = {3, 40_001, 40_002, 40_005, 86_399}  # three of them in one bucket
    spikes = {12_345, 70_007}  # sideways on a slope, far smaller than a bucket's own span

    def day():
        for k in range(1, 86_401):
            along = 20.0 * k
            off = 15.0 * (k in spikes) + noise.gauss(0, 0.1)
            statistic = 60.0 if k in failed else noise.uniform(5, 45)
            yield gnss_solution(
                k, 5e3 * math.sin(along / 5e3) + off, 5e3 * math.cos(along / 5e3), statistic=statistic
            )
            if k in failed or k % 20 == 0:
                yield residuals(k)

    (thinned,) = reported(tmp_path, day())
    epochs = [sample["epoch"] for sample in thinned["samples"]]
    assert epochs == sorted(set(epochs))
    assert len(epochs) < 5000
    assert {1, 86_400} | failed | spikes <= set(epochs)
    assert {3, 86_399} <= {snapshot["epoch"] for snapshot in thinned["snapshots"]}
    assert len(thinned["snapshots"]) <= 400
    assert thinned["summary"]["statuses"] == {"ok": 86_395, "adapted": 5}
    assert (tmp_path / "report.html").stat().st_size < 8e6


def test_a_flood_of_events_hides_no_rare_one(tmp_path):
    flood = [Event(stream="rover", epoch=1, kind="outlier", message="")] * 1000
    (content,) = reported(
        tmp_path, [gnss_solution(1), *flood, Event(stream="rover", epoch=1, kind="gap", message="")]
    )
    assert content["event_counts"] == [["outlier", 1000], ["gap", 1]]
    assert (len(content["events"]), content["events"][-1]["kind"]) == (MAX_EVENTS_OF_A_KIND + 1, "gap")


def test_a_failed_run_leaves_the_old_report_and_an_interrupted_one_is_written(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(InputError, match="--stream"):
        reported(tmp_path, [linear_solution(1, stream=str(k)) for k in range(MAX_STREAMS + 1)])
    assert path.read_text() == "old"
    with pytest.raises(KeyboardInterrupt), ReportWriter(path) as writer:
        writer.write(gnss_solution(1))
        raise KeyboardInterrupt
    assert runs_in(path)[0]["summary"]["epochs"] == 1


def test_a_subscribers_capture_with_topics_repeats_and_a_cut_off_end(tmp_path):
    source, out = tmp_path / "capture.jsonl", tmp_path / "report.html"
    text = 'lsq/_service/a/status {"v":1,"type":"status","status":"online"}\n\n'
    for output in (
        gnss_solution(1),
        linear_solution(1),
        gnss_solution(2),
        gnss_solution(1),
        gnss_solution(3),
    ):
        text += f"lsq/{output.stream}/state {lines(output)}"
    source.write_bytes(text[:-50].replace("\n", "\r\n").encode("utf-16"))
    assert "cut off" in write_report(source, out)[0]
    assert [(each["name"], each["summary"]["epochs"]) for each in runs_in(out)] == [("rover", 2), ("fit", 1)]
    write_report(source, out, stream="fit")
    assert [each["name"] for each in runs_in(out)] == ["fit"]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("", [], "holds no solutions"),
        ("epoch,status\n1,ok\n", [], "line 1: a solutions file has one whole JSON object"),
        (
            '{"v":1,"type":"epoch","week":1,"tow":1,"observations":[]}\n',
            [],
            "line 1: this is a log of measurements",
        ),
        (lines(gnss_solution(1)) + '{"type":"solution"\n' + lines(gnss_solution(2)), [], "line 2: "),
        (lines(gnss_solution(1), gnss_solution(2, lat_deg=91.0)), [], "line 2: latitude"),
        (lines(gnss_solution(1)), ["--stream", "base"], "no solutions of stream 'base'; it has ['rover']"),
    ],
    ids=["empty", "csv", "measurements", "broken", "absurd", "stream"],
)
def test_bad_input_is_explained(tmp_path, text, options, complaint):
    (tmp_path / "in.jsonl").write_text(text)
    result = run("report", tmp_path / "in.jsonl", "--out", tmp_path / "out.html", *options)
    assert result.returncode == 1
    assert "in.jsonl" in result.stderr
    assert complaint in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out.html").exists()


def test_a_real_drives_figures_are_the_independent_scorers(tmp_path):
    truth = data("drive-hongkong", "truth.csv")
    outs = [part for suffix in ("pos", "jsonl", "html") for part in ("--out", tmp_path / f"run.{suffix}")]
    run("replay", *case_files("drive-hongkong"), *outs, "--truth", truth, check=True)
    run("report", tmp_path / "run.jsonl", "--out", tmp_path / "later.html", "--truth", truth, check=True)
    (direct,), (later,) = runs_in(tmp_path / "run.html"), runs_in(tmp_path / "later.html")
    assert later["summary"] == direct["summary"]
    assert direct["snapshots"]
    expected, summary = score("drive-hongkong", tmp_path / "run.pos"), direct["summary"]
    # The scorer takes the truth at the round second, and the report at the receiver's own time.
    assert (summary["h50_m"], summary["h95_m"], summary["v95_m"]) == pytest.approx(
        (expected["h50"], expected["h95"], expected["v95"]), abs=0.1
    )
    assert summary["inside_share"] == pytest.approx(expected["inside95"], abs=0.02)
