"""What the panels say: signals, trouble, events and corrections."""

import json
import random

import pytest
from playwright.sync_api import expect

from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.report.writer import ReportWriter
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Event
from tests.brokers import Serve, wait_until
from tests.dashboard.made_up import ecef, gnss_solution, residuals
from tests.support import case_files, run


@pytest.fixture
def open_report(tmp_path, open_tab):
    def open_one(outputs, truth=None, **options):
        with ReportWriter(tmp_path / "report.html", truth) as writer:
            for output in outputs:
                writer.write(output)
        tab = open_tab((tmp_path / "report.html").as_uri(), **options)
        tab.wait_for_plots()
        return tab

    return open_one


def test_before_there_are_orbits_the_signals_show_and_a_refused_stream_is_red(
    broker, dashboard, client, open_tab
):
    scenario = Scenario(duration_s=1, systems="GE", frequencies=2)
    epoch = json.loads(encode_message(next(message for message, truth in simulate(scenario) if truth)))
    heard = {(each["sat"], each.get("signal", "1C")): each["cn0_dbhz"] for each in epoch["observations"]}
    tab = open_tab(dashboard.url)
    with Serve(broker.url):
        client.publish("lsq/antenna/in", epoch)
        client.publish("lsq/wrong/in", {"type": "epoch", "week": "last"})
        waiting, stalled = (
            tab.page.locator(".fleet tbody tr", has_text=name) for name in ("antenna", "wrong")
        )
        expect(waiting).to_contain_text("no ephemeris")
        expect(stalled.locator(".badge.bad").first).to_have_text("✕ stalled")
        expect(stalled).to_contain_text("$.week")

        waiting.get_by_role("link").click()
        bars = tab.card("Signal strength").locator(".bars i")
        expect(bars).to_have_count(len(heard))
        drawn = bars.evaluate_all(
            """(bars) => bars.map((bar) => [
                 bar.parentNode.nextSibling.textContent, bar.dataset.signal, parseFloat(bar.style.height)])"""
        )
        assert {(sat, signal): 10 + percent / 2 for sat, signal, percent in drawn} == pytest.approx(
            heard, abs=0.1
        )
        expect(tab.card("Signal strength").locator("h3")).to_have_text(["GPS", "Galileo"])
        expect(tab.card("Sky")).to_contain_text(f"{len({sat for sat, _ in heard})} satellites tracked")
        tab.page.close()


def test_red_is_for_what_no_exclusion_cured(open_report):
    def drive(last_status):
        for epoch in range(1, 41):
            yield gnss_solution(epoch, east=epoch, statistic=500.0, excluded=["G03 1C pseudorange"])
            yield residuals(epoch)
            yield Event(stream="rover", epoch=epoch, kind="outlier", message="excluded G03")
        yield gnss_solution(41, east=41, statistic=500.0, status=last_status)

    assert open_report(drive("adapted")).red_parts() == []
    troubled = open_report(drive("unreliable"))
    assert "✕ unreliable 1" in troubled.red_parts()
    assert len(troubled.trace("Ground track", "unreliable")["x"]) == 1


def test_events_are_grouped_with_the_gravest_first_and_can_be_filtered(open_report):
    def event(epoch, kind, message):
        return Event(stream="rover", epoch=epoch, kind=kind, message=message)

    outliers = [event(k, "outlier", f"excluded G{k % 30:02}") for k in range(1, 601)]
    tab = open_report([gnss_solution(1), *outliers, event(601, "gap", "a hole"), event(602, "lost", "gone")])
    card = tab.card("Events")
    expect(card.locator("li .badge")).to_have_text(["lost", "gap", "outlier"])
    card.get_by_role("button", name="600 times").click()
    expect(card.locator("li")).to_have_count(503)
    expect(card).to_contain_text("the first 500 are listed")
    card.get_by_role("combobox").select_option("time")
    card.get_by_role("searchbox").fill("g07")
    expect(card.locator("li p")).to_have_text(["excluded G07"] * 17)


def test_a_fixed_run_is_drawn_in_centimetres_with_its_fix_age_and_baseline(open_report):
    noise = random.Random(1)

    def solution(epoch):
        fix, sigma = ("single", 1.0) if epoch <= 10 else ("float", 0.2) if epoch <= 20 else ("fixed", 0.004)
        wrong = 0.08 * (epoch == 60)
        return gnss_solution(
            epoch, noise.gauss(wrong, sigma), noise.gauss(0, sigma), fix=fix,
            sigma_east_m=sigma, sigma_north_m=sigma, ellipse_major_m=2.5 * sigma, ellipse_minor_m=2.5 * sigma,
            base="ROOF", baseline_m=12345.678, correction_age_s=1.0 + (epoch == 5),
            horizontal_protection_m=9 * sigma, vertical_protection_m=12 * sigma, hdop=0.8, vdop=1.3,
        )  # fmt: skip

    tab = open_report(map(solution, range(1, 101)), TrueTrack(ecef()))
    expect(tab.tile("Share of fixed")).to_have_text("80.0%")
    expect(tab.page.locator(".tile", has_text="Baseline")).to_have_text("Baseline12.3 kmto ROOF")
    expect(tab.tile("Median 95% ellipse")).to_have_text("1.0 cm")
    expect(tab.card("Close-up")).to_contain_text("centimetres")
    expect(tab.card("Fix").locator(".ytick")).to_have_text(["single", "float", "fixed"])
    assert [len(tab.trace("Ground track", fix)["x"]) for fix in ("single", "float", "fixed")] == [10, 10, 80]
    assert max(tab.trace("Age of corrections", "age")["y"]) == 2
    assert tab.trace("Protection levels", "vertical")["y"][-1] == 0.048
    assert set(tab.trace("Dilution of precision", "HDOP")["y"]) == {0.8}
    assert set(tab.trace("Satellites", "used")["y"]) == {9}
    # The axis leaves out the epochs that claim only metres, and keeps the wrong fix.
    low, high = tab.card("East error").locator(".plot").evaluate("(plot) => plot.layout.yaxis.range")
    assert -0.03 < low < 0 < 0.075 < high < 0.11
    tab.wait_until_drawn()
    assert tab.cut_off_labels() == []


def test_a_real_drives_report_names_its_files_and_cuts_no_label_off(tmp_path, open_tab):
    files = case_files("drive-hongkong")
    run("replay", *files, "--out", tmp_path / "run.html", check=True)
    for width in (1440, 390):
        tab = open_tab((tmp_path / "run.html").as_uri(), viewport={"width": width, "height": 900})
        expect(tab.page.locator(".files")).to_have_text("From " + ", ".join(file.name for file in files))
        tab.wait_for_plots()
        tab.wait_until_drawn()
        assert tab.cut_off_labels() == []
        assert tab.page.evaluate("document.documentElement.scrollWidth") == width
    assert str(files[0].parent) not in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_the_fleets_longest_badges_fit(dashboard, client, open_tab):
    tab = open_tab(dashboard.url)
    for number in range(10):
        solution = gnss_solution(1, east=100 * number, status="unreliable", fix="differential")
        client.publish(f"lsq/bus-{number}/state", encode_output(solution))
        event = Event(stream="", epoch=1, kind="constraint_failed", message="")
        client.publish(f"lsq/bus-{number}/events", encode_output(event))
    expect(tab.page.locator(".fleet .badge", has_text="constraint failed")).to_have_count(10)
    assert tab.cut_off_labels() == []
    wait_until(lambda: tab.page.get_by_text("was unreliable").count() == 10, "the streams to go stale")
    assert tab.cut_off_labels() == []
    tab.page.close()
