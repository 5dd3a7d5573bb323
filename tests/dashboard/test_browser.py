"""The page and the report in a real browser."""

import signal
import socket
from urllib.parse import quote

import pytest
from msgspec import UNSET
from playwright.sync_api import expect

from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.report.writer import ReportWriter
from recursive_lsq.simulation import Outlier, Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Event, Residual, Residuals
from tests.brokers import Serve, wait_until
from tests.dashboard.made_up import ecef, gnss_solution, linear_solution, residuals
from tests.dashboard.running import Dashboard

TAG = "<img src=x onerror=alert(1)>"
MARKUP = '</script><a href="x">%{y}&amp;</a><!--'


def track_length(tab):
    return len(tab.trace("Ground track", "track")["x"])


def test_a_drive_through_a_real_broker_and_service(broker, dashboard, client, open_tab):
    drive = simulate(Scenario(duration_s=60, faults=(Outlier(start_s=29, size_m=80),)))

    def play(epochs):
        """Send so many more epochs, and return the truth of the last."""
        while epochs:
            message, truth = next(drive)
            client.publish(f"lsq/{TAG}/in", encode_message(message))
            epochs -= truth is not None
        return truth

    tab = open_tab(dashboard.url)
    alerts = tab.page.get_by_role("alert")
    with Serve(broker.url) as service:
        expect(tab.page.get_by_text("service online")).to_be_visible()
        play(10)
        tab.page.get_by_role("link", name=TAG, exact=True).click()
        expect(tab.page.locator("h1")).to_have_text(TAG)
        expect(tab.page.locator("main img")).to_have_count(0)
        wait_until(lambda: track_length(tab) == 10, "the track")
        play(19)
        wait_until(lambda: track_length(tab) == 29, "the track to grow")

        (faulty,) = play(1).faults[0].sats
        tab.page.get_by_role("searchbox").fill(faulty)
        expect(tab.page.locator(".log li", has_text=faulty).first).to_be_visible()
        expect(tab.tile("Model test")).to_have_text("◆ adapted")
        wait_until(lambda: faulty in tab.trace("Sky", "excluded")["text"], "the outlier in the sky plot")
        assert tab.red_parts() == []  # an outlier that was excluded is no trouble

        broker.stop()
        expect(alerts).to_contain_text("No connection to the broker")
        expect(tab.page.locator(".heading")).to_contain_text("stale")
        broker.start()
        expect(tab.page.get_by_text("service online")).to_be_visible()
        play(10)
        wait_until(lambda: track_length(tab) == 40, "the track to go on after the restart")

        service.kill()
        expect(alerts).to_contain_text("Service offline")


def test_rival_services_raise_a_banner_and_a_clean_stop_leaves_none(broker, dashboard, open_tab):
    tab = open_tab(dashboard.url)
    alerts = tab.page.get_by_role("alert")
    with Serve(broker.url, "--id", "depot"), Serve(broker.url, "--stream", "bus-*") as rival:
        expect(alerts).to_contain_text("Services in conflict")
        expect(alerts).to_contain_text("depot")
        expect(alerts.locator(".alert")).to_have_count(1)
        assert rival.stop() == 0
        expect(alerts).to_be_empty()
        expect(tab.page.get_by_text("✓ service online")).to_be_visible()
        tab.page.close()


def test_the_page_outlives_its_server_which_starts_before_the_broker(broker, client, open_tab):
    client.publish("lsq/fit/state", encode_output(linear_solution(5)), retain=True)
    broker.stop()
    with Dashboard(broker.url) as dashboard:
        tab = open_tab(dashboard.url + "#stream=fit")
        alerts = tab.page.get_by_role("alert")
        expect(alerts).to_contain_text("No connection to the broker")
        assert dashboard.stop() == 0
        expect(alerts).to_contain_text("Dashboard unreachable")
        broker.start()
        dashboard.start()
        expect(tab.card("x1")).to_contain_text("2.00 ± 0.20")
        expect(tab.page.locator("main .alert")).to_contain_text("the solution that the broker had kept")
        expect(alerts).to_be_empty()
        tab.page.close()
    tab.errors[:] = [error for error in tab.errors if "net::ERR_" not in error]


def test_500_streams_on_a_phone_beside_a_browser_that_never_reads(dashboard, client, open_tab):
    for number in range(500):
        solution = gnss_solution(1, status="unreliable" if number == 321 else "ok")
        client.publish(f"lsq/bus-{number}/state", encode_output(solution), wait=number % 100 == 99)
    with socket.create_connection(("127.0.0.1", dashboard.port)) as stuck:
        for path in ["/plotly.js"] * 5 + ["/api/fleet"] * 20:
            stuck.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        tab = open_tab(dashboard.url, viewport={"width": 360, "height": 740}, color_scheme="dark")
        lines = tab.page.locator(".fleet tbody tr")
        expect(lines).to_have_count(500)
        for width in (300, 360):  # the narrower leaves too little room for the bar in any font
            tab.page.set_viewport_size({"width": width, "height": 740})
            assert tab.page.evaluate("document.documentElement.scrollWidth") == width
        tab.page.get_by_role("searchbox").fill("BUS-32")
        expect(lines).to_have_count(11)
        expect(lines.filter(has_text="unreliable").get_by_role("link")).to_have_text("bus-321")
        lines.get_by_role("link", name="bus-321").click()

        def sky_is_shown():
            client.publish("lsq/bus-321/residuals", encode_output(residuals(1)))
            return tab.card("Sky").locator(".main-svg").count()

        wait_until(sky_is_shown, "the residuals of the stream that is looked at")
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 360
        tab.page.close()
        assert dashboard.stop(signal.SIGINT) == 0


def outputs_with_markup():
    yield linear_solution(1, stream=MARKUP, x=(), names=[], status="waiting", reason=MARKUP, test=None)
    yield linear_solution(2, stream=MARKUP, names=[MARKUP, "constructor"])
    rows = [Residual(name="<b>1</b>", used=False, w=9.0, reason=MARKUP)]
    yield Residuals(stream=MARKUP, epoch=2, observations=rows)
    yield Event(stream=MARKUP, epoch=2, kind=TAG, message=MARKUP)


def assert_markup_is_text(tab):
    tab.card(MARKUP).wait_for()
    expect(tab.page.locator(".log li p")).to_have_text(MARKUP)
    expect(tab.page.locator(".log li .badge")).to_have_text(TAG)
    expect(tab.card("w-test of each observation").locator(".xtick")).to_have_text("<b>1</b>")
    tab.wait_for_plots()
    expect(tab.page.locator("main img, main a[href=x], main b")).to_have_count(0)


def test_a_linear_streams_words_stay_text_among_malformed_messages(dashboard, client, open_tab):
    for output, kind in zip(outputs_with_markup(), ("state", "state", "residuals", "events"), strict=True):
        client.publish(f"lsq/{TAG}/{kind}", encode_output(output))
    for topic in (f"{TAG}/state", f"{TAG}/events", "_service/x/status"):
        client.publish(f"lsq/{topic}", b"\xff{")
    tab = open_tab(f"{dashboard.url}#stream={quote(TAG)}")
    assert_markup_is_text(tab)
    expect(tab.page.get_by_text("3 messages ignored")).to_be_visible()


def test_coordinates_over_dates_have_labels_that_fit(tmp_path, open_tab):
    path = tmp_path / "report.html"
    with ReportWriter(path) as writer:
        for day in range(1, 11):  # from 15 November 2023
            writer.write(linear_solution(day, x=[6378137.0 + day / 100], time=1.7e9 + 86400 * day))
    tab = open_tab(path.as_uri())
    expect(tab.card("x0")).to_contain_text("6378137.10 ± 0.20 · axis from 6378137")
    expect(tab.card("x0").locator(".xtick").first).to_contain_text("Nov")
    labels = tab.card("x0").locator(".ytick").all_text_contents()
    assert labels
    assert all(-0.5 < float(label.replace("−", "-")) < 0.6 for label in labels)


def test_a_report_needs_no_other_file(tmp_path, open_tab):
    path = tmp_path / "report.html"
    with ReportWriter(path, TrueTrack(ecef())) as writer:
        writer.write(gnss_solution(1, status="waiting", lat_deg=UNSET, test=None))
        for epoch in range(2, 102):
            writer.write(
                gnss_solution(epoch, east=1.5 * (epoch > 76), statistic=99.0 if epoch == 40 else 20.0)
            )
            writer.write(residuals(epoch, excluded="G03" if epoch == 40 else None))
        writer.write(Event(stream="rover", epoch=40, kind="outlier", message="G03 is out"))
        for output in outputs_with_markup():
            writer.write(output)
    tab = open_tab(path.as_uri(), color_scheme="light")
    expect(tab.tile("Truth inside")).to_have_text("75.0%")
    tab.wait_for_plots()

    # To scale: the ellipse is twice as long to the north as it is wide.
    drawn = (
        tab.card("Close-up")
        .locator(".js-fill")
        .first.evaluate("(path) => path.getBBox().height / path.getBBox().width")
    )
    assert drawn == pytest.approx(2, abs=0.05)

    tab.page.get_by_text("G03 is out").click()
    expect(tab.page.locator(".scrubber")).to_contain_text("epoch 40 ")
    tab.card("Sky").scroll_into_view_if_needed()
    wait_until(lambda: tab.trace("Sky", "excluded")["text"] == ["G03"], "the sky of that epoch")

    tab.card("Model test").scroll_into_view_if_needed()
    box = tab.card("Model test").locator(".plot").bounding_box()
    tab.page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50, steps=3)
    tab.page.mouse.up()
    wait_until(lambda: 99 not in tab.trace("Model test", "statistic")["y"], "the zoom to leave the peak out")
    tab.page.get_by_role("button", name="Reset zoom").click()
    wait_until(lambda: 99 in tab.trace("Model test", "statistic")["y"], "the whole run again")

    tab.page.get_by_role("button", name="light and dark").click()
    expect(tab.page.locator("html")).to_have_attribute("data-theme", "dark")
    tab.page.get_by_role("combobox", name="Stream").select_option(index=1)
    assert_markup_is_text(tab)
    assert [url for url in tab.requests if not url.startswith("data:")] == [path.as_uri()]
