import csv
import json
import subprocess
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.writers import FORMATS, flat_row, open_writer
from recursive_lsq.formats.writers.geoid import geoid_height_m
from recursive_lsq.streams.messages.codec import decode_output
from tests.formats.solutions import POSITION_COVARIANCE, VELOCITY_COVARIANCE, fix, linear, waiting
from tests.support import program

SPACES = {"g": "http://www.topografix.com/GPX/1/1", "k": "http://www.opengis.net/kml/2.2"}
TRACK = [waiting(1), fix(2), fix(3, lat=-33.8567, status="coasting"), waiting(4), fix(5, status="unreliable")]


def written(path, solutions):
    with open_writer(path) as writer:
        for solution in solutions:
            writer.write(solution)
    return path


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, strict=True))


def found(path, query):
    return ElementTree.parse(path).findall(query, SPACES)


def coordinates(element):
    return np.array([vertex.split(",") for vertex in element.text.strip().splitlines()], float)


def test_json_lines_read_back_as_the_same_solutions(tmp_path):
    lines = written(tmp_path / "a.JSONL", TRACK).read_bytes().splitlines()
    assert [decode_output(line) for line in lines] == TRACK


def test_no_path_means_standard_output_which_stays_open(capsysbinary):
    for format in (None, "csv"):
        with open_writer(None, format) as writer:
            writer.write(linear())
    first, header, _ = capsysbinary.readouterr().out.splitlines()
    assert decode_output(first) == linear()
    assert header.startswith(b"stream,epoch,status,time,a,b,sigma_a,sigma_b,cov_a_b,")


def test_an_unknown_suffix_names_the_known_ones_and_leaves_the_file_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt.*\.csv.*\.kml"):
        open_writer(path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize("format", sorted(set(FORMATS) - {"jsonl", "csv"}))
def test_formats_of_positions_refuse_a_linear_stream(tmp_path, format):
    with pytest.raises(InputError, match="linear stream has no position"):
        written(tmp_path / f"a.{format}", [linear()])


def test_csv_gains_a_column_for_a_state_that_appears_later(tmp_path):
    rows = table(written(tmp_path / "a.csv", [waiting(1), fix(2), fix(3, offsets=["offset_E_m"]), fix(4)]))
    assert [row["offset_E_m"] for row in rows] == ["", "", "2.5", ""]
    assert (rows[0]["lat_deg"], rows[0]["reason"]) == ("", "no ephemerides")
    assert float(rows[1]["x_m"]) == fix().x[0]
    assert float(rows[1]["cov_x_m_z_m"]) == fix().covariance[0][2]
    assert (rows[1]["test_dof"], rows[1]["test_passed"]) == ("4", "True")


def test_a_row_has_the_same_keys_with_and_without_a_position():
    assert list(flat_row(waiting())) == list(flat_row(fix()))


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " @SUM(A1)", 'é,"\n', "epoch", "sigma_epoch"]
    (row,) = table(written(tmp_path / "a.csv", [linear(names, stream="-2+3", epoch=7)]))
    assert (row["stream"], row["epoch"]) == ("'-2+3", "7")
    columns = ["'=1+1", "' @SUM(A1)", 'é,"\n', "epoch_", "sigma_epoch"]
    assert [row[column] for column in columns] == ["-1.5", "-3.0", "-4.5", "-6.0", "-7.5"]
    assert row["sigma_epoch_"] == "2.0"


@pytest.mark.parametrize(("lat", "lon"), [(-33.8, -70.6), (78.9, 11.9), (0.0, 180.0), (35.0, 135.0)])
def test_pos_has_rtklibs_columns_and_signed_roots(tmp_path, lat, lon):
    fields = written(tmp_path / "a.pos", [fix(lat=lat, lon=lon)]).read_text().splitlines()[-1].split()

    def roots(enu):
        terms = enu[[1, 0, 2, 1, 0, 2], [1, 0, 2, 0, 2, 1]]
        return np.sign(terms) * np.sqrt(abs(terms))

    assert fields[:2] == ["2026/01/07", "12:00:18.000"]
    expected = [lat, lon, 512.25, 5, 19, *roots(POSITION_COVARIANCE), 0, 0, 4, -3, 0.5]
    assert np.array(fields[2:], float) == pytest.approx([*expected, *roots(VELOCITY_COVARIANCE)], abs=1e-4)


def test_pos_rounds_time_across_the_end_of_the_week(tmp_path):
    line = written(tmp_path / "a.pos", [fix(tow=604799.9999)]).read_text().splitlines()[-1]
    assert line.startswith("2026/01/11 00:00:00.000 ")


def test_pos2kml_reads_pos_into_the_places_and_times_of_our_gpx_and_kml(tmp_path):
    random = np.random.default_rng(0)
    places = random.uniform([-85, -180, 0], [85, 180, 3000], (200, 3)).tolist()
    track = [fix(epoch, *place) for epoch, place in enumerate(places, 1)]
    pos = written(tmp_path / "a.pos", track)
    for name, options in (("peer.gpx", ["-gpx"]), ("peer.kml", [])):
        command = [program("pos2kml"), *options, "-ag", "-tu", "-o", tmp_path / name, pos]
        subprocess.run(command, check=True)

    ours, theirs = (
        coordinates(found(path, ".//{*}LineString/{*}coordinates")[0])
        for path in (written(tmp_path / "a.kml", track), tmp_path / "peer.kml")
    )
    assert ours[:, :2] == pytest.approx(theirs[:, :2], abs=1e-9)
    # RTKLIB has EGM96 on a grid of whole degrees.
    assert np.std(ours[:, 2] - theirs[:, 2]) < 0.6
    assert abs(np.mean(ours[:, 2] - theirs[:, 2])) < 0.1

    ours, theirs = (
        [(float(p.get("lat")), float(p.get("lon")), p.findtext("{*}time")[:19]) for p in found(path, query)]
        for path, query in (
            (written(tmp_path / "a.gpx", track), ".//g:trkpt"),
            (tmp_path / "peer.gpx", "{*}wpt"),
        )
    )
    assert len(ours) == 200
    assert ours == theirs


def test_the_geoid_has_egm96s_extremes_and_joins_up():
    assert geoid_height_m(4.75, 78.75) == pytest.approx(-107.0, abs=0.5)  # south of India
    assert geoid_height_m(-8.25, 147.25) == pytest.approx(85.4, abs=3)  # New Guinea
    for lat in (-90, 12.3, 90):
        assert geoid_height_m(lat, -180) == pytest.approx(geoid_height_m(lat, 180))


def test_gpx_breaks_the_track_where_the_position_was_lost(tmp_path):
    path = written(tmp_path / "a.gpx", TRACK)
    assert [len(segment) for segment in found(path, "g:trk/g:trkseg")] == [2, 1]
    assert [each.text for each in found(path, ".//g:fix")] == ["3d", "none", "none"]
    point = {child.tag.partition("}")[2]: child.text for child in found(path, ".//g:trkpt")[0]}
    assert list(point) == ["ele", "time", "geoidheight", "type", "fix", "sat", "hdop", "vdop", "pdop"]
    assert float(point["ele"]) + float(point["geoidheight"]) == pytest.approx(512.25)


def test_gpx_keeps_to_its_schema_at_the_date_line_and_in_a_leap_second(tmp_path):
    leap = fix(lon=180.0, week=1930, tow=17.5)
    assert leap.utc == "2016-12-31T23:59:60.500Z"
    (point,) = found(written(tmp_path / "a.gpx", [leap]), ".//g:trkpt")
    assert (float(point.get("lon")), point.findtext("{*}time")) == (-180, "2016-12-31T23:59:59.999Z")


def test_kml_has_a_point_an_epoch_and_no_line_of_one_vertex(tmp_path):
    path = written(tmp_path / "a.kml", TRACK)
    assert [each.text for each in found(path, ".//k:Folder//k:styleUrl")] == [
        "#ok",
        "#coasting",
        "#unreliable",
    ]
    (line,) = found(path, ".//k:LineString/k:coordinates")
    assert coordinates(line)[:, 1].tolist() == [-33.856784, -33.8567]


def test_geojson_is_longitude_first_with_ellipsoidal_height(tmp_path):
    features = json.loads(written(tmp_path / "a.geojson", TRACK).read_bytes())["features"]
    assert [each["properties"]["epoch"] for each in features] == [2, 3, 5]
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [-70.651234, -33.856784, 512.25]}


@pytest.mark.parametrize("format", ["gpx", "kml"])
def test_a_streams_name_stays_text_in_xml(tmp_path, format):
    path = written(tmp_path / f"a.{format}", [fix(stream="</name><b>&é]]>\x07")])
    assert found(path, ".//{*}name")[0].text == "</name><b>&é]]>\ufffd"


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("format", ["gpx", "kml", "geojson", "csv"])
def test_an_interrupted_document_is_still_complete(tmp_path, format, count):
    def interrupted():
        yield from [fix(1), fix(2)][:count]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        written(path := tmp_path / f"a.{format}", interrupted())
    points = {
        "gpx": lambda: found(path, ".//g:trkpt"),
        "kml": lambda: found(path, ".//k:Point"),
        "geojson": lambda: json.loads(path.read_bytes())["features"],
        "csv": lambda: table(path),
    }
    assert len(points[format]()) == count


@pytest.mark.parametrize("format", FORMATS)
def test_memory_does_not_grow_with_the_track(tmp_path, format):
    solution = fix()

    def peak(count):
        tracemalloc.start()
        try:
            with open_writer(tmp_path / "a", format) as writer:
                for _ in range(count):
                    writer.write(solution)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # loads the geoid
    assert peak(700) < peak(350) + 20_000


def test_the_kind_of_fix_and_its_base_reach_every_format_that_has_a_place_for_them(tmp_path):
    kinds = ["single", "differential", "float", "fixed", "precise"]
    track = [fix(epoch, fix=kind, correction_age_s=1.25, base="=HILL") for epoch, kind in enumerate(kinds, 1)]
    track.append(fix(6, fix="fixed", status="unreliable"))
    rows = [line.split() for line in written(tmp_path / "a.pos", track).read_text().splitlines()[3:]]
    assert [(row[5], row[13]) for row in rows] == [*((q, "1.25") for q in "54216"), ("0", "0.00")]
    row = table(written(tmp_path / "a.csv", track))[3]
    assert (row["fix"], row["base"], row["correction_age_s"]) == ("fixed", "'=HILL", "1.25")
    properties = json.loads(written(tmp_path / "a.geojson", track).read_text())["features"][3]["properties"]
    assert (properties["fix"], properties["base"], properties["baseline_m"]) == ("fixed", "=HILL", None)
    gpx = [each.text for each in found(written(tmp_path / "a.gpx", track), ".//g:fix")]
    assert gpx == ["3d", *["dgps"] * 4, "none"]


def test_kml_heights_are_not_left_to_the_ground(tmp_path):
    path = written(tmp_path / "a.kml", TRACK)
    modes = [each.text for each in found(path, ".//k:altitudeMode")]
    assert modes == ["absolute"] * len(found(path, ".//k:coordinates")) != []
