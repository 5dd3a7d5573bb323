import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recursive_lsq.dashboard import fleet as limits
from recursive_lsq.dashboard.fleet import Fleet
from recursive_lsq.dashboard.history import MAX_EVENTS
from recursive_lsq.service.mqtt.topics import Topics
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Event, Residual, Residuals
from tests.dashboard.made_up import TOW, gnss_solution, linear_solution, residuals

TOPICS = Topics("site/lsq")


class Watched:
    """A fleet, seen through JSON as a browser sees it."""

    def __init__(self):
        self.fleet = Fleet("mqtt://broker:1883", TOPICS)
        self.now = 100.0

    def send(self, *outputs, every=0.0, retained=False):
        for output in outputs:
            self.now += every
            self.fleet.receive(TOPICS.of(output), encode_output(output), self.now, retained=retained)

    def status(self, name, status, **fields):
        self.fleet.receive(TOPICS.status(name), json.dumps({"status": status} | fields).encode(), self.now)

    def overview(self):
        return json.loads(msgspec.json.encode(self.fleet.overview(self.now)))

    def view(self, name="rover", generation=None, after=None):
        return json.loads(msgspec.json.encode(self.fleet.stream(name, self.now, generation, after)))["stream"]

    def epochs(self, *arguments, **options):
        return [sample["epoch"] for sample in self.view(*arguments, **options)["samples"]]


@pytest.fixture
def watched():
    return Watched()


def test_samples_are_metres_from_the_first_position(watched):
    watched.send(gnss_solution(1), gnss_solution(2, east=30, north=-40, up=5))
    east, north, up, speed = watched.view()["samples"][-1]["quantities"]
    assert east == ["east", pytest.approx(30, abs=1e-3), 0.4]
    assert north == ["north", pytest.approx(-40, abs=1e-3), 0.8]
    assert up == ["up", pytest.approx(5, abs=1e-3), 1.0]
    assert speed == ["speed", 1.0, 0.1]


def test_a_long_journey_keeps_its_length_and_its_height(watched):
    at_sea = {"lat_deg": 0.0, "height_m": 0.0}
    watched.send(gnss_solution(1, lon_deg=170.0, **at_sea), gnss_solution(2, lon_deg=-100.0, **at_sea))
    east, north, up, _ = (value for _, value, _ in watched.view()["samples"][-1]["quantities"])
    assert (east, north, up) == pytest.approx((10_018_754.17, 0, 0), abs=0.01)  # a quarter of the equator


def test_time_is_utc(watched):
    watched.send(gnss_solution(1, week=2158, tow=95593.0))
    assert watched.view()["samples"][0]["time"] == 1621218775  # 2021-05-17 02:32:55


def test_a_browser_gets_only_what_it_lacks(watched):
    watched.send(*map(gnss_solution, range(1, 6)))
    generation = watched.view()["generation"]
    assert watched.epochs(generation=generation, after=3) == [4, 5]
    assert watched.epochs(generation=generation + 1, after=3) == [1, 2, 3, 4, 5]


def test_repeated_epochs_are_drawn_once(watched):
    watched.send(*map(gnss_solution, [1, 2, 3, 3, 4, 3, 4, 5]))
    assert watched.epochs() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "first_of_next_run",
    [
        gnss_solution(1, east=900, tow=TOW + 99),
        gnss_solution(2, east=900, tow=TOW + 99),
        gnss_solution(4, east=900, tow=5.0),
    ],
)
def test_another_run_starts_a_new_history(watched, first_of_next_run):
    watched.send(*map(gnss_solution, [1, 2, 3]))
    generation = watched.view()["generation"]
    watched.send(first_of_next_run)
    view = watched.view(generation=generation, after=3)
    assert not view["append"]
    assert [sample["quantities"][0][1] for sample in view["samples"]] == [0]


@pytest.mark.parametrize(("every", "fresh_at", "stale_at"), [(0.1, 4.9, 5.1), (30, 89, 91)])
def test_staleness_follows_the_streams_own_rate(watched, every, fresh_at, stale_at):
    watched.send(*map(gnss_solution, range(1, 6)), every=every)
    last = watched.now
    for age, stale in ((fresh_at, False), (stale_at, True)):
        watched.now = last + age
        row = watched.overview()["streams"][0]
        assert (row["age_s"], row["stale"]) == (age, stale)


def test_a_retained_solution_is_of_unknown_age(watched):
    watched.send(gnss_solution(7), retained=True)
    assert (watched.view()["age_s"], watched.view()["stale"]) == (None, True)
    watched.send(gnss_solution(8))
    watched.now += 60
    watched.send(gnss_solution(8), retained=True)  # as after a reconnection
    assert (watched.view()["age_s"], watched.view()["stale"]) == (60, True)


def test_deleting_the_retained_state_removes_the_stream(watched):
    watched.send(gnss_solution(1))
    watched.fleet.receive(TOPICS.state("rover"), b"", 0)
    assert watched.overview()["streams"] == []


def test_history_is_bounded(watched, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES_IN_ALL", 3000)
    monkeypatch.setattr(limits, "MAX_STREAMS", 10)
    watched.send(*map(linear_solution, range(1, 1301)))
    watched.send(*(Event(stream="fit", epoch=1, kind="refused", message="x" * 9999) for _ in range(300)))
    assert watched.epochs("fit") == list(range(101, 1301))
    assert len(json.dumps(watched.view("fit")["events"])) < 600 * MAX_EVENTS
    watched.send(*(linear_solution(1, stream=f"s{k}") for k in range(9)), every=1)
    assert watched.epochs("fit") == list(range(1001, 1301))
    watched.send(linear_solution(1, stream="one too many"))
    assert watched.view("fit") is None
    assert len(watched.overview()["streams"]) == 10


def test_an_event_gets_the_time_of_its_epoch_whichever_comes_first(watched):
    early, late = (Event(stream="rover", epoch=2, kind=kind, message="") for kind in ("gap", "new_kind"))
    watched.send(gnss_solution(1), early, gnss_solution(2), late)
    view = watched.view()
    assert [(event["kind"], event["time"]) for event in view["events"]] == [
        (kind, view["samples"][1]["time"]) for kind in ("gap", "new_kind")
    ]


def test_a_satellite_is_excluded_with_any_of_its_observations(watched):
    observations = [
        Residual(name="E11 1C pseudorange", sat="E11", kind="pseudorange", used=True, w=0.5),
        Residual(name="E11 7Q pseudorange", sat="E11", kind="pseudorange", used=True, w=-1.5),
        Residual(name="E11 1C doppler", sat="E11", kind="doppler", used=False, w=9.0, reason="outlier"),
        Residual(name="G02 1C pseudorange", sat="G02", kind="pseudorange", used=False, reason="too low"),
    ]
    watched.send(gnss_solution(1), Residuals(stream="rover", epoch=1, observations=observations))
    assert watched.view()["marks"]["marks"] == [
        {"name": "E11", "state": "excluded", "w": -1.5, "doppler_w": 9.0, "note": "E11 1C doppler: outlier"},
        {"name": "G02", "state": "unused", "note": "G02 1C pseudorange: too low"},
    ]


def test_a_large_fleets_residuals_are_taken_only_while_watched(watched):
    watched.send(gnss_solution(1), residuals(1))
    assert watched.fleet.residual_filters(watched.now) == {"site/lsq/+/residuals"}
    watched.send(*(gnss_solution(1, stream=f"s{k}") for k in range(limits.SMALL_FLEET)), gnss_solution(50))
    assert watched.fleet.residual_filters(watched.now) == set()
    assert watched.view()["marks"] is None  # those of epoch 1 are no longer the sky
    assert watched.fleet.residual_filters(watched.now) == {"site/lsq/rover/residuals"}
    assert watched.fleet.residual_filters(watched.now + 100) == set()


def test_services_come_and_go(watched):
    watched.status("a", "online")
    watched.status("dead", "online")
    watched.status("dead", "offline", temporary=True)
    watched.status("named", "offline", stopped=True)
    watched.status("restarted", "offline", stopped=True, temporary=True)
    services = watched.overview()["health"]["services"]
    assert {each["name"]: each["online"] for each in services} == {"a": True, "dead": False, "named": False}


def test_a_stream_whose_input_is_all_thrown_away_is_stalled_until_its_next_solution(watched):
    late = Event(stream="rover", epoch=1, kind="late", message="dropped the epoch")
    watched.send(gnss_solution(1), late, every=1)
    assert watched.view()["status"] == "ok"
    watched.send(*[late] * 9, every=1)
    view = watched.view()
    assert (view["status"], view["reason"], view["stale"]) == ("stalled", "dropped the epoch", False)
    watched.send(gnss_solution(2), late)
    assert watched.view()["status"] == "ok"
    watched.send(*[late] * 20)
    watched.now += 3600
    assert (watched.view()["status"], watched.view()["stale"]) == ("ok", True)


def test_a_stall_that_began_before_the_dashboard_is_known_from_the_services_status(watched):
    watched.status("a", "online", stalled={"unseen": "its clock went back"})
    (row,) = watched.overview()["streams"]
    assert (row["name"], row["status"], row["reason"]) == ("unseen", "stalled", "its clock went back")
    watched.status("a", "online")
    assert watched.view("unseen")["status"] == "waiting"


def test_a_flood_of_outliers_pushes_no_rare_event_off_the_list(watched):
    kinds = ["clock_jump", *["outlier"] * 500]
    watched.send(gnss_solution(1), *(Event(stream="rover", epoch=1, kind=kind, message="") for kind in kinds))
    view = watched.view()
    assert [each["kind"] for each in view["events"]] == kinds[:MAX_EVENTS]
    assert (view["event_counts"], view["event"]) == ([["outlier", 500], ["clock_jump", 1]], "clock_jump")


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff\xfe",
        b"null",
        b'{"type":"solution"}',
        b'{"type":"solution","deep":' + b"[" * 100_000,
        encode_output(residuals(2)),
        encode_output(gnss_solution(2, lat_deg=1e300)),
        encode_output(gnss_solution(2, week=10**18)),
        encode_output(linear_solution(2, covariance=[[1.0], []])),
        encode_output(linear_solution(2, names=[])),
    ],
    ids=lambda payload: str(len(payload)),
)
def test_a_malformed_state_is_counted_and_changes_nothing(watched, payload):
    watched.send(gnss_solution(1))
    before = watched.view()
    for name in ("rover", "new"):
        watched.fleet.receive(TOPICS.state(name), payload, watched.now + 1)
    assert watched.view() == before
    assert watched.view("new") is None
    assert watched.overview()["health"]["ignored"] == 2


_ODD_VALUES = st.sampled_from([None, 0, -1, 1e308, -1e308, 5e-324, 2**63, 10**400, "", [], [[]], {}, True])
_VALID = [gnss_solution(2), linear_solution(2), residuals(1), Event(stream="", epoch=1, kind="", message="")]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.sampled_from(_VALID), st.data())
def test_no_odd_value_breaks_the_views(output, data):
    watched = Watched()
    watched.send(gnss_solution(1))
    content = json.loads(encode_output(output))
    parents = [part for part in (content, content.get("test"), *content.get("observations", [])[:1]) if part]
    for _ in range(data.draw(st.integers(1, 2))):
        parent = parents[data.draw(st.integers(0, len(parents) - 1))]
        parent[data.draw(st.sampled_from(sorted(parent)))] = data.draw(_ODD_VALUES)
    topic = TOPICS.of(msgspec.structs.replace(output, stream="rover"))
    watched.fleet.receive(topic, json.dumps(content).encode(), watched.now)
    assert [row["name"] for row in watched.overview()["streams"]] == ["rover"]
    assert watched.view()["samples"]
