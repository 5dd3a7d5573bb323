import bz2
import datetime as dt
import gzip
import io
import itertools
import lzma
import tracemalloc
import zipfile

import hatanaka
import msgspec
import ncompress
import psutil
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import WEEK_S, to_calendar
from recursive_lsq.gnss.orbits.ephemeris import usable_from
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.formats.rinex_text import (
    epochs_of,
    navigation,
    observations3,
    orbits_of,
    read,
    simulated,
    text_of,
    wire,
    write,
)
from tests.support import case_files, data

EPOCHS, ORBITS, MODEL = simulated()
OBSERVATIONS, NAVIGATION = observations3(EPOCHS).encode(), navigation(ORBITS, MODEL).encode()
LINEAR = b'{"v":1,"type":"linear","time":%d,"A":[[1]],"y":[2]}'


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def later(epochs, seconds):
    return [Epoch(each.week, each.tow + seconds, each.observations) for each in epochs]


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "compress": ncompress.compress,
    "zip": lambda content: zipped({"x": content}),
    "gzip twice": lambda content: gzip.compress(gzip.compress(content)),
    "gzip in zip": lambda content: zipped({"x.gz": gzip.compress(content)}),
}


@pytest.fixture
def clean(tmp_path):
    return wire(read(tmp_path, OBSERVATIONS, NAVIGATION)[0])


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("packer", PACKERS)
def test_compressed_files_give_the_plain_result(tmp_path, clean, packer, compact):
    contents = [NAVIGATION, hatanaka.rnx2crx(OBSERVATIONS) if compact else OBSERVATIONS]
    messages, notes = read(tmp_path, *map(PACKERS[packer], contents))
    assert (wire(messages), notes) == (clean, [])


def test_compact_rinex_may_be_saved_by_windows(tmp_path, clean):
    saved = hatanaka.rnx2crx(OBSERVATIONS.decode()).replace("\n", "\r\n").encode("utf-16")
    assert wire(read(tmp_path, saved, NAVIGATION)[0]) == clean


@pytest.mark.parametrize("packer", [gzip.compress, hatanaka.rnx2crx])
@pytest.mark.parametrize("cut", [12, 300, 1501])
def test_a_cut_off_download_gives_its_whole_epochs_and_a_note(tmp_path, packer, cut):
    messages, notes = read(tmp_path, packer(OBSERVATIONS)[:-cut])
    assert 3 <= len(messages) <= len(EPOCHS)
    assert wire(messages) == wire(read(tmp_path, OBSERVATIONS)[0])[: len(messages)]
    assert "cut off" in notes[0]


@pytest.mark.parametrize("packer", ["gzip", "bzip2", "xz", "zip"])
def test_damaged_compression_is_refused(tmp_path, packer):
    packed = bytearray(PACKERS[packer](OBSERVATIONS))
    packed[len(packed) // 2] ^= 0xFF
    with pytest.raises(InputError, match=r"file0.*damaged"):
        read(tmp_path, bytes(packed))


def test_an_archive_or_folder_may_hold_everything_and_more(tmp_path, clean):
    members = {"a.obs": OBSERVATIONS, "b.nav": NAVIGATION, "README": b"Recorded on the roof."}
    for name, content in members.items():
        write(tmp_path, f"folder/{name}", content)
    for path in (tmp_path / "folder", write(tmp_path, "all.zip", zipped(members))):
        inputs = open_inputs([path])
        assert wire(inputs) == clean
        assert [note.startswith("passed over") and "README" in note for note in inputs.notes()] == [True]


def test_parts_of_one_recording_may_overlap_and_come_in_any_order(tmp_path, clean):
    parts = [observations3(EPOCHS[:3]), observations3(EPOCHS[2:5]), observations3(EPOCHS[5:]), NAVIGATION]
    for contents in itertools.permutations(parts):
        messages, notes = read(tmp_path, *contents)
        assert (wire(messages), notes) == (clean, [])


def test_files_of_different_systems_become_one_epoch(tmp_path):
    halves = [
        observations3(
            [Epoch(e.week, e.tow, e.observations[(e.observations["sat"] < 150000) == low]) for e in EPOCHS]
        )
        for low in (True, False)
    ]
    merged, whole = read(tmp_path, *halves)[0], read(tmp_path, OBSERVATIONS)[0]
    for epoch in (*merged, *whole):
        epoch.observations.sort(order=["sat", "signal"])
    assert wire(merged) == wire(whole)


def test_two_receivers_are_not_taken_for_one(tmp_path):
    with pytest.raises(InputError, match=r"different receivers.*--out-dir"):
        read(tmp_path, OBSERVATIONS, observations3(simulated(lat_deg=52.1)[0]))
    epochs = simulated(duration_s=30)[0]
    _, notes = read(tmp_path, observations3(epochs), observations3(later(epochs, 0.25)))
    assert "epochs alternate" in notes[0]


def test_each_orbit_comes_just_before_the_first_epoch_that_may_use_it(tmp_path):
    epochs = [later(EPOCHS[:1], hours * 3600)[0] for hours in range(-20, 8)]
    shifted = [msgspec.structs.replace(o, toe_s=o.toe_s + 7200) for o in ORBITS]
    messages, _ = read(tmp_path, navigation(shifted), observations3(epochs), NAVIGATION)
    assert len(orbits_of(messages)) == 2 * len(ORBITS)
    times = [each.week * WEEK_S + each.tow for each in epochs]
    for index, message in enumerate(messages):
        passed = len(epochs_of(messages[:index]))
        for orbit in orbits_of([message]):
            assert times[passed - 1] < usable_from(orbit) <= times[passed]


def test_a_wild_time_costs_the_other_epochs_no_orbits(tmp_path):
    messages, _ = read(tmp_path, observations3([*later(EPOCHS[:1], 200_000), *EPOCHS]), NAVIGATION)
    assert isinstance(messages[0], Epoch)
    assert len(orbits_of(messages)) == len(ORBITS)


def test_ionosphere_coefficients_change_with_the_day(tmp_path):
    other = msgspec.structs.replace(MODEL, alpha=(2e-8, 0.0, 0.0, 0.0))
    gps = [each for each in ORBITS if each.sat[0] == "G"]
    tomorrow = [msgspec.structs.replace(o, toe_s=o.toe_s + 86400, toc_s=o.toc_s + 86400) for o in gps]
    epochs = observations3([EPOCHS[0], *later(EPOCHS[:1], 86400)])
    messages, _ = read(tmp_path, navigation(tomorrow, other), epochs, NAVIGATION)
    alphas = [m.alpha[0] for each in messages if isinstance(each, EphemerisMessage) for m in each.ionosphere]
    assert alphas == pytest.approx([MODEL.alpha[0], 2e-8], rel=1e-4)


def test_a_log_keeps_its_order_and_its_commands(tmp_path):
    lines = [LINEAR % 2, LINEAR % 1, b'{"v":1,"type":"command","command":"reset"}', LINEAR % 1, LINEAR % 1]
    messages, notes = read(tmp_path, b"// made by hand\r\n" + b"\r\n\r\n".join(lines))
    assert [getattr(each, "time", "reset") for each in messages] == [2, 1, "reset", 1, 1]
    assert notes == []


def test_a_log_of_what_was_read_reads_the_same(tmp_path, clean):
    assert wire(read(tmp_path, b"\n".join(clean))[0]) == clean
    orbits, epochs = ([line for line in clean if kind in line] for kind in (b'"ephemeris"', b'"epoch"'))
    assert wire(read(tmp_path, b"\n".join(epochs), b"\n".join(orbits))[0]) == clean


def test_a_bad_line_of_a_log_stops_the_reading_unless_it_may_be_skipped(tmp_path):
    log = b"\n".join([LINEAR % 1, b"", b'{"type":"linear","A":[[1]],"y":"2"}', LINEAR % 2])
    with pytest.raises(InputError, match=r"file0: line 3: .*\$\.y.*--skip-bad"):
        read(tmp_path, log)
    messages, notes = read(tmp_path, log, skip_bad=True)
    assert [each.time for each in messages] == [1, 2]
    assert "skipped 1 bad line at line 3" in notes[0]


def test_a_log_may_end_in_the_middle_of_a_line(tmp_path):
    for cut in range(1, len(LINEAR) - 1):
        messages, notes = read(tmp_path, (LINEAR % 1 + b"\n" + LINEAR % 2)[:-cut])
        assert len(messages) == 1
        assert "cut-off last record at line 2" in notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"<!DOCTYPE html><title>Log in</title>", "web page"),
        (b"#dP2024  5  3  0  0  0.00000000", "SP3"),
        (b'{"type":"solution","v":1}', "recursive-lsq report"),
        (b'[\n {"type":"linear"}\n]', "one message a line"),
        (b"$GPGGA,120000,,,,,0,00,,,M,,M,,*65\r\n" * 9, "NMEA positions only|no observations"),
        (bytes(range(256)) * 4, "format is none of"),
        (b"Dear reader.", "format is none of"),
        (zipped({"[Content_Types].xml": b"x"}), "save it as CSV"),
        (OBSERVATIONS.replace(b"OBSERVATION DATA   ", b"METEOROLOGICAL DATA"), "METEOROLOGICAL"),
    ],
    ids=range(10),
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"file0.*({cause})"):
        read(tmp_path, content)


def test_gnss_and_linear_files_do_not_mix(tmp_path):
    with pytest.raises(InputError, match="replay them apart"):
        read(tmp_path, OBSERVATIONS, LINEAR % 1)


@pytest.mark.parametrize("packer", [bytes, lambda text: gzip.compress(hatanaka.rnx2crx(text), 1)])
def test_memory_does_not_grow_with_the_file(tmp_path, packer):
    header, _, body = observations3(EPOCHS[:1]).partition("> ")
    epoch_line, _, satellites = body.partition("\n")
    times = (to_calendar(EPOCHS[0].week, second) for second in range(3000))
    text = header + text_of(
        f"> {time:%Y %m %d %H %M} {time.second:2d}{epoch_line[19:]}\n{satellites[:-1]}" for time in times
    )
    inputs = open_inputs([write(tmp_path, "long", packer(text.encode()))])
    tracemalloc.start()
    shares = [inputs.progress for _ in inputs]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(shares) == 3000
    assert peak < 5e6 < len(text) / 2
    assert shares == sorted(shares)
    assert inputs.progress == 1


def test_stopping_early_leaves_no_process_behind():
    before = psutil.Process().children()
    messages = iter(open_inputs(case_files("station-esbjerg")))
    next(messages)
    assert len(psutil.Process().children()) == len(before) + 1
    messages.close()
    assert psutil.Process().children() == before


@pytest.mark.parametrize("case", ["rtcm-hiroshima", "ubx-walk", "android-static"])
def test_receivers_own_formats_are_recognised(case):
    messages = list(itertools.islice(open_inputs(case_files(case)), 150))
    assert epochs_of(messages)
    assert orbits_of(messages)


def test_navigation_files_date_rtcm_that_has_no_week(tmp_path):
    from pyrtcm import RTCMReader

    with data("rtcm-hiroshima", "20221213-010900.rtcm").open("rb") as file:
        frames = [
            raw for raw, _ in RTCMReader(file, parsed=False) if raw[3] << 4 | raw[4] >> 4 in (1074, 1077)
        ]
    path = write(tmp_path, "msm.rtcm", b"".join(frames))
    with pytest.raises(InputError, match=r"msm\.rtcm: .*--date"):
        open_inputs([path])
    dated = epochs_of(open_inputs([path], date=dt.date(2022, 12, 13)))
    orbit = msgspec.structs.replace(ORBITS[0], week=dated[0].week, toe_s=180000.0, toc_s=180000.0)
    assert wire(epochs_of(open_inputs([path, write(tmp_path, "nav", navigation([orbit]))]))) == wire(dated)
