"""The maps, with tiles from a server of the test's own and without any."""

import http.server
import math
import threading

import pytest
from playwright.sync_api import expect

from recursive_lsq.dashboard.report.writer import ReportWriter
from recursive_lsq.dashboard.tiles import tile_source
from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.codec import encode_output
from tests.brokers import wait_until
from tests.dashboard.made_up import gnss_solution
from tests.dashboard.running import Dashboard

CREDIT = '© <b>"Surveyors"</b>'


class TileHandler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        if "missing" in self.path:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')

    def log_message(self, *_):
        pass


@pytest.fixture
def tile_server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), TileHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def place_on_tiles(card, solution):
    """Where the tiles that are shown have a solution, in pixels, by the slippy map's own formula."""
    images = card.locator(".map-tiles img").evaluate_all(
        "(all) => all.map((img) => [img.naturalWidth && img.src, img.getBoundingClientRect().toJSON()])"
    )
    latitude = math.radians(solution.lat_deg)
    across = (solution.lon_deg + 180) / 360
    down = (1 - math.log(math.tan(latitude) + 1 / math.cos(latitude)) / math.pi) / 2
    for source, box in filter(lambda image: image[0], images):
        zoom, x, y = map(int, source.split("/")[-3:])
        right, below = across * 2**zoom - x, down * 2**zoom - y
        if 0 <= right < 1 and 0 <= below < 1:
            return box["x"] + right * box["width"], box["y"] + below * box["height"]
    return None


def wait_for_agreement(card, marker, solution):
    def agree():
        on_tiles = marker.count() and place_on_tiles(card, solution)
        return on_tiles and math.dist(on_tiles, centre(marker)) < 2

    wait_until(agree, "the marker to stand on its place on the tiles")


def test_a_track_lies_on_its_place_on_the_tiles_however_it_is_zoomed_and_dragged(
    tmp_path, tile_server, open_tab
):
    solutions = [gnss_solution(k, east=900.0 * k, north=40.0 * k * k) for k in range(1, 21)]
    with ReportWriter(tmp_path / "a.html", tiles=tile_source(tile_server + "/{z}/{x}/{y}", CREDIT)) as writer:
        for solution in solutions:
            writer.write(solution)
    tab = open_tab((tmp_path / "a.html").as_uri())
    card = tab.card("Ground track")
    marker = card.locator(".point").last
    wait_for_agreement(card, marker, solutions[-1])
    expect(card.locator(".credit")).to_have_text(CREDIT)

    corner = centre(marker)
    for _ in range(4):
        card.get_by_role("button", name="Zoom in").click()
    wait_until(lambda: math.dist(centre(marker), corner) > 50, "the zoom to centre on the position")
    tab.wait_until_drawn()
    wait_for_agreement(card, marker, solutions[-1])

    x, y = centre(marker)
    tab.page.mouse.move(x - 60, y - 60)
    tab.page.mouse.down()
    tab.page.mouse.move(x + 20, y - 30, steps=4)
    tab.page.mouse.up()
    tab.wait_until_drawn()
    assert centre(marker) == pytest.approx((x + 80, y + 30), abs=2)
    wait_for_agreement(card, marker, solutions[-1])
    card.get_by_role("button", name="Show all").click()
    wait_until(lambda: math.dist(centre(marker), corner) < 2, "the whole track again")


def test_tiles_that_do_not_load_are_said_to(tmp_path, tile_server, open_tab):
    with ReportWriter(tmp_path / "a.html", tiles=tile_source(tile_server + "/missing/{z}/{x}/{y}")) as writer:
        writer.write(gnss_solution(1))
        writer.write(gnss_solution(2, east=500))
    tab = open_tab((tmp_path / "a.html").as_uri())
    expect(tab.page.locator(".credit")).to_have_text("The map's tiles do not load")
    assert len(tab.trace("Ground track", "track")["x"]) == 2
    tab.page.close()
    tab.errors[:] = [error for error in tab.errors if "404" not in error]


def test_a_fleet_across_the_date_line_lies_on_its_tiles(broker, client, tile_server, open_tab):
    west, east = (
        gnss_solution(1, lat_deg=-17.0, lon_deg=179.8),
        gnss_solution(1, lat_deg=-16.8, lon_deg=-179.9),
    )
    for name, solution in (("west", west), ("east", east)):
        client.publish(f"lsq/{name}/state", encode_output(solution), retain=True)
    with Dashboard(broker.url, "--tiles", tile_server + "/{z}/{x}/{y}") as dashboard:
        tab = open_tab(dashboard.url)
        card = tab.card("Map")
        expect(card.locator(".point")).to_have_count(2)
        names = tab.trace("Map", "streams")["customdata"]
        markers = {name: card.locator(".point").nth(index) for index, name in enumerate(names)}
        wait_for_agreement(card, markers["west"], west)
        wait_for_agreement(card, markers["east"], east)
        assert centre(markers["west"])[0] < centre(markers["east"])[0]
        expect(card.locator(".credit")).to_have_text("Map from 127.0.0.1")
        tab.page.close()


def test_without_tiles_the_fleet_is_to_scale_and_nothing_is_fetched(dashboard, client, open_tab):
    for name, east, north in (("a", 0, 0), ("b", 3000, 0), ("c <i>&", 0, 4000)):
        client.publish(f"lsq/{name}/state", encode_output(gnss_solution(1, east, north)))
    tab = open_tab(dashboard.url)
    card = tab.card("Map")
    expect(card.locator(".point")).to_have_count(3)
    tab.wait_until_drawn()
    a, b, c = (centre(card.locator(".point").nth(index)) for index in range(3))
    length, unit = card.locator(".annotation-text").text_content().split()
    bar_pixels = card.locator(".shapelayer path").evaluate("(path) => path.getBBox().width")
    metres_a_pixel = float(length) * {"m": 1, "km": 1000}[unit] / bar_pixels
    assert (b[0] - a[0]) * metres_a_pixel == pytest.approx(3000, rel=0.01)
    assert (a[1] - c[1]) * metres_a_pixel == pytest.approx(4000, rel=0.01)
    tab.page.mouse.move(*c)
    expect(card.locator(".hovertext")).to_contain_text("c <i>&")
    tab.page.mouse.click(*c)
    expect(tab.page.locator("h1")).to_have_text("c <i>&")
    tab.wait_for_plots()
    assert all(url.startswith((dashboard.url, "data:")) for url in tab.requests)
    tab.page.close()


@pytest.mark.parametrize(
    ("url", "complaint"),
    [
        ("tiles.example/{z}/{x}/{y}.png", "of the form"),
        ("https://me:secret@tiles.example/{z}/{x}/{y}.png", "without a user"),
        ("https://tiles.example; script-src */{z}/{x}/{y}", "of the form"),
        ("https://{s}.tiles.example/{z}/{x}/{y}.png", "in place of {s}"),
        ("https://tiles.example/{z}/{x}.png?key=secret", "needs {z}, {x} and {y}"),
    ],
)
def test_a_bad_tile_url_is_explained_and_not_quoted(url, complaint):
    with pytest.raises(InputError) as caught:
        tile_source(url)
    assert complaint in str(caught.value)
    assert "secret" not in str(caught.value)


def test_open_street_map_gets_its_credit():
    source = tile_source("https://tile.openstreetmap.org/{z}/{x}/{y}.png")
    assert source.attribution == "© OpenStreetMap contributors"
