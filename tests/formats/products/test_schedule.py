"""Which products are handed out, and when."""

from collections import Counter

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.products.schedule import ProductSchedule
from recursive_lsq.gnss.precise.products import ProductsMessage, antenna_key
from recursive_lsq.streams.messages.codec import encode_message
from tests.formats.products import texts
from tests.formats.products.texts import DAY, WEEK, antenna_lines, antex, bias_line, opened
from tests.support import case_files, data


def given(schedule, times, kind, antenna=""):
    return [each for t in times for m in schedule.due(DAY + t, antenna) for each in getattr(m, kind)]


def since(sample):
    return sample.week * 604800 + sample.tow - DAY


def test_each_sample_comes_once_and_a_clock_file_goes_before_the_orbit_files_clocks():
    files = [opened(texts.sp3(), "orbits"), opened(texts.clocks(sats=["G01"]), "clocks")]
    samples = given(ProductSchedule(files), range(0, 7200, 30), "clocks")
    assert samples == given(ProductSchedule(files[::-1]), range(0, 7200, 30), "clocks")
    assert set(Counter((since(each), sat) for each in samples for sat in each.sats).values()) == {1}
    first_hour = {(each.product, sat) for each in samples if since(each) <= 3600 for sat in each.sats}
    assert first_hour == {("clocks", "G01"), ("orbits", "E11"), ("orbits", "R05")}
    assert {each.week for each in samples} == {WEEK}
    assert max(map(since, samples)) < 7200 + 1800


def test_of_overlapping_files_the_later_is_used():
    files = [opened(texts.sp3(0, 7200), "early"), opened(texts.sp3(3600, 9000), "late")]
    samples = given(ProductSchedule(files), [0], "orbits")
    assert [(since(each), each.product) for each in samples] == [
        (t, "early" if t < 3600 else "late") for t in range(0, 9001, 900)
    ]


def test_an_epoch_with_a_wild_time_takes_nothing_from_the_others():
    schedule = ProductSchedule([opened(texts.clocks())])
    assert given(schedule, [0, 1e6], "clocks")
    assert 30 in map(since, given(schedule, [30], "clocks"))


def test_only_the_antennas_that_are_needed_are_sent():
    receivers = [antenna_lines(f"TYPE{k:<12}NONE") for k in range(9)]
    satellites = [antenna_lines("OLD", "G01", valid=[2000, 2010]), antenna_lines("NEW", "G01", valid=[2010])]
    schedule = ProductSchedule([opened(antex(*receivers, *satellites))], ["type3"])
    assert {antenna_key(each.name) for each in given(schedule, [0], "antennas")} == {"TYPE3 NONE", "NEW NONE"}
    assert {each.name for each in given(schedule, [1], "antennas", "TYPE5 DOME")} == {"TYPE5           NONE"}
    assert given(schedule, [2, 5000], "antennas", "TYPE5 DOME") == []


def test_phase_biases_do_not_go_with_another_centres_clocks():
    biases = texts.biases([bias_line("G01", "C1C", 1), bias_line("G01", "L1C", 1)])
    files = [opened(biases, "AAA0MGXFIN_20260210000.BIA"), opened(texts.sp3(), "BBB0MGXFIN_20260210000.SP3")]
    schedule = ProductSchedule(files)
    assert [(list(each.code_m), each.phase_m) for each in given(schedule, [0], "biases")] == [(["1C"], {})]
    assert "not used with another centre's clocks" in schedule.notes()[0]


def test_products_of_another_day_are_reported():
    schedule = ProductSchedule([opened(texts.sp3(), "day.sp3")])
    assert given(schedule, [5 * 86400], "orbits") == []
    assert schedule.notes() == ["no epoch needed these products, which are of another time: day.sp3"]


def test_real_files_are_recognised_and_their_messages_are_small():
    products = [path for path in data("ppp-fujisawa").iterdir() if path.name.startswith(("COD", "ant"))]
    inputs = open_inputs([*products, *case_files("ppp-fujisawa")])
    messages = [message for message in inputs if isinstance(message, ProductsMessage)]
    assert max(len(encode_message(message)) for message in messages) < 100_000
    assert all(any(getattr(m, kind) for m in messages) for kind in ("orbits", "clocks", "biases", "antennas"))
