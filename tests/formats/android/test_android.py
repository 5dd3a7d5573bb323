import random
from collections import defaultdict

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.android import AndroidReader, looks_android
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, carrier_hz, satellite_name, signal_name
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from tests.support import data

OLD_LOG = ("android-static", "pseudoranges_log_2016_08_22_14_45_50.txt")
SECOND = 10**9
WEEK, TOW_NS, TRAVEL_NS = 2314, 302400 * SECOND, 81_234_567
RANGE_M = TRAVEL_NS * SPEED_OF_LIGHT_MPS / SECOND
FIELDS = {
    "TimeNanos": 50 * SECOND,
    "FullBiasNanos": 50 * SECOND - WEEK * 604800 * SECOND - TOW_NS,
    "BiasUncertaintyNanos": 9.5,
    "HardwareClockDiscontinuityCount": 3,
    "Svid": 7,
    "TimeOffsetNanos": 0.0,
    "State": 15,
    "ReceivedSvTimeNanos": TOW_NS - TRAVEL_NS,
    "ReceivedSvTimeUncertaintyNanos": 10,
    "Cn0DbHz": 38.5,
    "PseudorangeRateMetersPerSecond": 300.0,
    "PseudorangeRateUncertaintyMetersPerSecond": 0.1,
    "AccumulatedDeltaRangeState": 1,
    "AccumulatedDeltaRangeMeters": 1234.5,
    "AccumulatedDeltaRangeUncertaintyMeters": 0.002,
    "CarrierFrequencyHz": "",
    "CodeType": "",
    "ConstellationType": 1,
}
HEADER = "# Raw," + ",".join(FIELDS)


def line(second=0, **changes):
    later = {name: FIELDS[name] + second * SECOND for name in ("TimeNanos", "ReceivedSvTimeNanos")}
    return "Raw," + ",".join(map(str, (FIELDS | later | changes).values()))


def read(*lines):
    return list(AndroidReader().read([HEADER, *lines]))


def row(**changes):
    (epoch,) = read(line(**changes))
    assert (epoch.week, epoch.tow) == (WEEK, TOW_NS / SECOND)
    return epoch.observations[0]


def encoded(lines):
    return [encode_message(epoch) for epoch in AndroidReader().read(lines)]


def test_a_measurement_becomes_an_observation():
    got, per_metre = row(), 1575.42e6 / SPEED_OF_LIGHT_MPS
    expected = (7, 35, 0, RANGE_M, -300 * per_metre, 1234.5 * per_metre, 38.5, 2.99792458, 0.1 * per_metre)
    assert got.tolist()[:9] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("name", "constellation", "svid", "state", "sent_ns", "frequency", "code"),
    [
        ("G07 5Q", 1, 7, 16385, TOW_NS, "1176450050", ""),
        ("G07 1C", 1, 7, 7, 6 * SECOND, "1.57542003E9", "C"),
        ("S31 1C", 2, 131, 8193, SECOND, "", ""),
        ("R07 1C", 3, 7, 227, (15 * 3600 - 18) * SECOND, "1599750020", "C"),
        ("R07 1C", 3, 7, 67, 2 * SECOND, "1599750020", ""),
        ("J02 1C", 4, 194, 15, TOW_NS, "", "UNKNOWN"),
        ("C07 2I", 5, 7, 47, TOW_NS - 14 * SECOND, "", ""),
        ("C07 2I", 5, 7, 7, 4 * SECOND, "1561097980", "I"),
        ("C30 1P", 5, 30, 16385, TOW_NS - 14 * SECOND, "1575420030", "P"),
        ("E07 1C", 6, 7, 3106, SECOND // 10, "", ""),
        ("E07 1B", 6, 7, 5154, 2 * SECOND, "1575420030", "B"),
    ],
)
def test_each_system_has_its_time_scale_and_ambiguity(
    name, constellation, svid, state, sent_ns, frequency, code
):
    got = row(
        ConstellationType=constellation,
        Svid=svid,
        State=state,
        ReceivedSvTimeNanos=sent_ns - TRAVEL_NS,
        CarrierFrequencyHz=frequency,
        CodeType=code,
    )
    assert f"{satellite_name(got['sat'])} {signal_name(got['signal'])}" == name
    assert got["pseudorange_m"] == pytest.approx(RANGE_M, abs=1e-6)
    frequency_hz = carrier_hz(got["sat"], got["signal"], channel=-4)
    assert got["doppler_hz"] == pytest.approx(-300 * frequency_hz / SPEED_OF_LIGHT_MPS, rel=1e-14)


def test_a_signal_sent_in_the_week_before():
    bias = FIELDS["FullBiasNanos"] + TOW_NS
    (epoch,) = read(line(FullBiasNanos=bias, ReceivedSvTimeNanos=604800 * SECOND - TRAVEL_NS))
    assert (epoch.week, epoch.tow, epoch.observations["pseudorange_m"][0]) == (
        WEEK,
        0,
        pytest.approx(RANGE_M),
    )


@pytest.mark.parametrize("changes", [{"State": 1}, {"State": 31}, {"ReceivedSvTimeUncertaintyNanos": 10**9}])
def test_an_ambiguous_range_leaves_the_doppler(changes):
    got = row(**changes)
    assert np.isnan(got["pseudorange_m"])
    assert got["doppler_hz"] < 0


def test_a_late_measurement_is_brought_back_to_its_epoch():
    late = row(TimeOffsetNanos=5e7, ReceivedSvTimeNanos=TOW_NS - TRAVEL_NS + 50_000_000 - 50)
    assert late["pseudorange_m"] == pytest.approx(RANGE_M, abs=0.02)  # it grew by 15 m, or 50 ns, meanwhile


def test_one_clock_is_kept_until_a_discontinuity():
    bias = FIELDS["FullBiasNanos"]
    epochs = read(
        line(0),
        line(1, FullBiasNanos=bias + 500),
        line(2, FullBiasNanos=bias + 1000, HardwareClockDiscontinuityCount=4),
        line(3, FullBiasNanos=bias + 1500, HardwareClockDiscontinuityCount=4),
        line(4, FullBiasNanos=bias + 2_000_000, HardwareClockDiscontinuityCount=4),
    )
    rows = np.concatenate([epoch.observations for epoch in epochs])
    shifts_ns = (RANGE_M - rows["pseudorange_m"]) / SPEED_OF_LIGHT_MPS * SECOND
    assert shifts_ns == pytest.approx([0, 0, 1000, 1000, 2_000_000], abs=1e-3)
    assert rows["flags"].tolist() == [0, 0, SLIP, 0, SLIP]


def test_phase_states():
    states = [25, 17, 5, 3, 16, 25, 25]
    epochs = read(*(line(second, AccumulatedDeltaRangeState=state) for second, state in enumerate(states)))
    rows = np.concatenate([epoch.observations for epoch in epochs])
    assert rows["flags"].tolist() == [0, HALF_CYCLE, SLIP, SLIP, 0, SLIP, 0]
    assert np.flatnonzero(np.isnan(rows["phase_cycles"])).tolist() == [4]


def test_what_is_left_out_is_told_with_its_line():
    reader = AndroidReader()
    lines = [
        HEADER,
        line(FullBiasNanos=""),
        line(1),
        line(1, Svid=101, ConstellationType=3),
        line(1, Svid="x"),
    ]
    assert len(list(reader.read([*lines, line(2, State=0), line(3)[:40]]))) == 1
    assert reader.notes() == [
        "skipped 1 measurement from before the phone knew GPS time at line 2",
        "skipped 1 GLONASS measurement with a channel in place of the satellite's number at line 4",
        "skipped 2 unreadable Raw lines, the first at line 5: Svid is 'x'",
        "skipped 1 measurement without code lock at line 6",
    ]


def test_a_line_whose_first_word_is_damaged_is_told_too():
    reader = AndroidReader()
    assert len(list(reader.read([HEADER, line(), "Nav" + ",1" * 45, "R\0w" + ",1" * 28]))) == 1
    assert reader.notes() == ["skipped 1 unreadable Raw line at line 4: it begins with 'R\\x00w'"]


def test_logs_that_cannot_be_read_say_why():
    with pytest.raises(InputError, match=r"line 2: FullBiasNanos is rounded.*spreadsheet"):
        read(line(FullBiasNanos="-1.39981E+18"))
    with pytest.raises(InputError, match="line 1: the Raw header lacks Svid"):
        encoded([HEADER.replace("Svid", "Prn")])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", ", ") + "  ",
        lambda text: '"' + text.replace(",", '","') + '"',
        lambda text: text.replace("# Raw", "MessageType"),
        str.upper,
    ],
)
def test_other_spellings_give_the_same_epochs(change):
    lines = [HEADER, line(0), line(0, Svid=8), "Fix,gps,1.5,2.5", "", line(1)]
    assert looks_android(change(HEADER))
    assert encoded(map(change, lines)) == encoded(lines) != []


@pytest.mark.parametrize("log", [OLD_LOG, ("formats", "pixel6.txt")])
def test_a_log_without_its_header_reads_the_same(log):
    lines = data(*log).read_text().splitlines()[:400]
    bare = [each for each in lines if not each.startswith("#")]
    assert looks_android("\n".join(bare))
    assert encoded(bare) == encoded(lines) != []


def test_the_old_log_has_all_its_epochs_with_doppler_and_range_on_one_clock():
    epochs = list(AndroidReader().read(data(*OLD_LOG).read_text().splitlines()))
    assert len(epochs) == 207
    rows = np.concatenate([epoch.observations for epoch in epochs])
    for sat in (21, 200022, 200030, 300007):
        track = rows[rows["sat"] == sat]
        rate_mps = -track["doppler_hz"] * SPEED_OF_LIGHT_MPS / carrier_hz(sat, track["signal"][0])
        assert abs(np.nanmedian(np.diff(track["pseudorange_m"]) - rate_mps[1:])) < 1


def test_the_current_log_agrees_with_the_phones_rinex():
    """The two were sampled at different instants and keep different clocks.

    So each RINEX value is carried to the log's nearest epoch, and the epoch's median difference is taken off.
    """
    theirs = list(open_inputs([data("formats", "pixel6.23o")]))
    ranges, dopplers = defaultdict(list), defaultdict(list)
    for ours in list(open_inputs([data("formats", "pixel6.txt")]))[:-1]:
        other = min(theirs, key=lambda epoch: abs(epoch.tow - ours.tow))
        by_signal = {(o["sat"], o["signal"]): o for o in other.observations}
        differences = {}
        for mine in ours.observations:
            if (key := (mine["sat"], mine["signal"])) in by_signal:
                wavelength = SPEED_OF_LIGHT_MPS / np.fmax(mine["frequency_hz"], carrier_hz(*key))
                moved = -mine["doppler_hz"] * wavelength * (ours.tow - other.tow)
                differences[key] = mine["pseudorange_m"] - by_signal[key]["pseudorange_m"] - moved
                dopplers[key].append(mine["doppler_hz"] - by_signal[key]["doppler_hz"])
        for key, difference in differences.items():
            ranges[key].append(difference - np.nanmedian(list(differences.values())))
    common = [key for key in ranges if len(ranges[key]) >= 15]
    assert len(common) >= 20
    assert {satellite_name(sat)[0] for sat, _ in common} == {"G", "R", "E"}
    assert max(abs(np.nanmedian(ranges[key])) for key in common) < 6
    assert max(abs(np.nanmedian(dopplers[key])) for key in common) < 3


@pytest.mark.filterwarnings("error")
def test_fuzzing_finds_no_crash_and_no_message_past_the_limits():
    odd = ["", "nan", "inf", "-inf", "1e400", "1e-400", "5e-324", "1e308", "-1", "9" * 5000, "1e999999999",
           "0", "sNaN", "é", "\0", "١٢", "-9223372036854775808", "3", "5", "6", "1e10", ","]  # fmt: skip
    rng, produced = random.Random(0), 0
    for _ in range(1500):
        lines = [HEADER, line(0), line(0, Svid=9), line(1)]
        for _ in range(rng.randrange(1, 5)):
            cells = lines[index := rng.choice([0, *[1, 2, 3] * 5])].split(",")
            cells[rng.randrange(len(cells))] = rng.choice(odd)
            lines[index] = ",".join(cells)
        try:
            payloads = encoded(lines)
        except InputError as error:
            assert str(error).startswith("line ")
            continue
        assert [encode_message(decode_message(payload)) for payload in payloads] == payloads
        produced += len(payloads)
    assert produced > 1500


@pytest.mark.parametrize(("svid", "name"), [(194, "J02 1C"), (203, "J04 1E"), (205, "J08 1E")])
def test_qzss_l1cb_has_numbers_of_its_own(svid, name):
    got = row(ConstellationType=4, Svid=svid)
    assert f"{satellite_name(int(got['sat']))} {signal_name(int(got['signal']))}" == name


@pytest.mark.parametrize("spelling", ["{}Ecef", "Ecef{}"])
def test_satellite_states_and_the_ionosphere_are_read_from_the_rows(spelling):
    kinds = (("Position", "Meters"), ("Velocity", "MetersPerSecond"))
    names = [f"Sv{kind}{spelling.format(axis)}{unit}" for kind, unit in kinds for axis in "XYZ"]
    names += ["SvClockBiasMeters", "SvClockDriftMetersPerSecond"]
    names += [f"Klobuchar{kind}{index}" for kind in ("Alpha", "Beta") for index in range(4)]
    state, model = [1e7, -2e7, 1.5e7, 100, 2000, -3000, -5e4, 0.001], [1e-8, 0, 0, 0, 9e4, 0, 0, 0]
    lines = [",".join([HEADER, *names]), ",".join(map(str, [line(), *state, *model]))]
    lines += [line(Svid=3) + "," * 16, line(Svid=9) + ",0" * 16]
    broadcast, epoch = AndroidReader().read(lines)
    assert broadcast.ionosphere[0].beta == (9e4, 0, 0, 0)
    assert epoch.satellite_states[1].tolist() == state
    assert np.isnan(epoch.satellite_states[[0, 2]]).all()


def test_headings_may_be_spelt_as_words():
    header = HEADER.replace("# Raw", "Message Type").replace("Nanos", " Nanos")
    assert encoded([header, line()]) == encoded([HEADER, line()]) != []


def test_a_missed_week_rollover_is_repaired_and_told():
    reader = AndroidReader()
    (epoch,) = reader.read([HEADER, line(FullBiasNanos=FIELDS["FullBiasNanos"] + 1024 * 604800 * SECOND)])
    assert (epoch.week, epoch.observations["pseudorange_m"][0]) == (WEEK, pytest.approx(RANGE_M))
    assert "1024 weeks were added, to give 2024-05-15" in reader.notes()[0]


def test_a_new_leap_second_is_taken_from_the_phone():
    epochs = AndroidReader().read([HEADER + ",LeapSecond", line() + ",18", line(1) + ",19"])
    assert [epoch.leap_seconds for epoch in epochs] == [None, 19]


@pytest.mark.parametrize(
    "change",
    [lambda index, cells: [index, *cells], lambda _, cells: cells[1:], lambda _, cells: cells[::-1]],
    ids=["an index column", "no message type", "another order"],
)
def test_a_table_made_from_a_log_may_have_its_columns_anywhere(tmp_path, change):
    lines = [HEADER.replace("# Raw", "MessageType"), line(), line(1).replace("-", "\N{MINUS SIGN}")]
    rows = (change(str(index or ""), each.split(",")) for index, each in enumerate(lines))
    (path := tmp_path / "table.csv").write_text(
        "".join(",".join(row) + "\n" for row in rows) + ",,,\n", "utf-8"
    )
    inputs = open_inputs([path])
    assert list(map(encode_message, inputs)) == encoded([HEADER, line(), line(1)])
    assert inputs.notes() == []
