import datetime as dt

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.cells import Numbers, Times
from recursive_lsq.streams.messages.inputs import from_epoch
from tests.formats.rinex_text import read, text_of, wire

ROWS = "t,load,note,y,w\n1,1200.5,a,10.25,1\n1,2400,b,-20.5,4\n2.5,3600.75,c,30,0.5\n"
LINEAR = {"response": "y", "regressors": ("load",), "intercept": True, "weight": "w", "time": "t"}
GNSS = text_of(
    [
        "week,tow,sat,signal,pseudorange_m,doppler_hz,cn0_dbhz",
        "2158,95593.5,G08,1C,22000000.25,-2400.5,33",
        "2158,95593.5,C11,2I,24000000.5,,41.5",
        "2158,95594.5,G08,1C,22000457,-2400.75,34",
    ]
)
VARIANTS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs in utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "quoted decimal commas": lambda text: text_of(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in text.splitlines()
    ),
    "title": lambda text: f"Trial of y, sat and load\nby,Søren\n,,\n{text}".encode("latin-1"),
    "excel's sep line": lambda text: "\ufeffsep=|\n" + text.replace(",", "|"),
    "empty rows and comments": lambda text: text.replace("\n", "\n,,,\n\n# checked\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "capitals": lambda text: text.upper().replace("LOAD", "load"),
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "index column": lambda text: text_of(f"{i or ''},{line}" for i, line in enumerate(text.splitlines())),
    "repeated header": lambda text: text + text.splitlines()[0],
    "commented header": lambda text: "# " + text,
}


def test_linear_rows_of_one_time_are_one_message(tmp_path):
    (first, second), notes = read(tmp_path, ROWS, **LINEAR)
    assert (first.time, first.A, first.y) == (1, [[1, 1200.5], [1, 2400]], [10.25, -20.5])
    assert (first.variances, first.names) == ([1, 0.25], ["intercept", "load"])
    assert (second.time, second.A, second.y, second.variances) == (2.5, [[1, 3600.75]], [30], [2])
    assert notes == []


def test_by_default_each_row_is_a_message_and_every_other_column_a_regressor(tmp_path):
    messages, _ = read(tmp_path, "a  y   b  s\n1  2   3  0.5\n4  5   6  2\n", response="Y", sigma="s")
    assert [(each.time, each.A, each.y, each.variances) for each in messages] == [
        (None, [[1, 3]], [2], [0.25]),
        (None, [[4, 6]], [5], [4]),
    ]


def test_gnss_rows_of_one_time_are_one_epoch(tmp_path):
    (first, second), notes = read(tmp_path, GNSS)
    assert (first.week, first.tow, second.tow, notes) == (2158, 95593.5, 95594.5, [])
    assert [
        (o.sat, o.signal, o.pseudorange_m, o.doppler_hz, o.cn0_dbhz) for o in from_epoch(first).observations
    ] == [
        ("G08", "1C", 22000000.25, -2400.5, 33),
        ("C11", "2I", 24000000.5, None, 41.5),
    ]


@pytest.mark.parametrize(("text", "options"), [(ROWS, LINEAR), (GNSS, {})], ids=["linear", "gnss"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_as_it_really_comes_gives_the_clean_result(tmp_path, text, options, variant):
    messages, notes = read(tmp_path, VARIANTS[variant](text), **options)
    assert (wire(messages), notes) == (wire(read(tmp_path, text, **options)[0]), [])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (ROWS.replace("w\n", "w\ns,kN,,mm,1/mm2\n"), "row of units at line 2"),
        (ROWS + "Total,7201.25,,19.75,5.5", "row of totals at line 5"),
        (ROWS + "3,4800,d,4", "cut-off last record at line 5"),
        (ROWS + "3,NA,d,4,1\n4,1,e,4,0\n", "2 rows with a missing value or no weight, the first at line 5"),
    ],
)
def test_rows_that_are_no_measurements_are_skipped_with_a_note(tmp_path, text, note):
    messages, notes = read(tmp_path, text, **LINEAR)
    assert wire(messages) == wire(read(tmp_path, ROWS, **LINEAR)[0])
    assert note in notes[0]


def test_gnss_columns_go_by_other_names_and_calendar_times(tmp_path):
    rows = ["GPS 8,22000000.25,-2400.5,33,x", "bds11,24000000.5,0,41.5,x"]
    expected = wire(read(tmp_path, GNSS)[0][:1])
    for heading, time, options in [
        ("UTC", "2021-05-17T02:32:55.5Z", {}),
        ("GPS time", "17/05/2021 02:33:13.500", {}),
        ("Time", "2021-05-17 10:32:55.5+08:00", {}),
        ("Time", "17 May 2021 2:33:13.5 AM", {"time_scale": "gps"}),
    ]:
        text = text_of([f"{heading},SV,Range,Doppler (Hz),C/N0,Remark", *(f"{time},{row}" for row in rows)])
        messages, notes = read(tmp_path, text, columns={"pseudorange_m": "range"}, **options)
        assert wire(messages) == expected
        assert notes[0].endswith("not used: 'Remark'")


def test_gnss_rows_may_bring_their_satellite_s_state(tmp_path):
    header = (
        "week,tow,sat,doppler_hz,frequency_hz,slip,sat_x_m,sat_y_m,sat_z_m,sat_vx_mps,sat_vy_mps,sat_vz_mps"
    )
    (epoch,), _ = read(tmp_path, f"{header}\n2400,0,L44713,1500,1.1e10,TRUE,7e6,0,0,0,7500,0\n")
    assert epoch.satellite_states.tolist() == [[7e6, 0, 0, 0, 7500, 0, 0, 0]]
    assert from_epoch(epoch).observations[0].slip


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (ROWS, {}, "--response.*'t', 'load', 'note', 'y', 'w'"),
        (ROWS, {"response": "laod"}, "no column is headed 'laod': did you mean 'load'"),
        (ROWS, {"response": "y"}, "line 2: under 'note', 'a' is not a number"),
        ("1,2\n3,4\n", {"response": "y"}, "needs a row of headings"),
        ("x,x,y\n1,2,3\n", {"response": "y", "regressors": ("x",)}, "2 columns are headed 'x'"),
        ("y\n1\n", {"response": "y"}, "0 regressors.*--intercept"),
        ("x,y\n1,5,2,5\n", {"response": "y"}, "line 2: it has 4 cells under 2 headings"),
        ("x;y\n1,234;2\n", {"response": "y"}, "line 2: .*--decimal"),
        ("x;y\n1,5;2\n1.5;2\n", {"response": "y"}, "line 3: .*decimal mark ','"),
        (ROWS.replace(",4\n", ",-4\n"), LINEAR, "line 3: 'w' must be above zero"),
        (ROWS.replace("2.5,", "0.5,"), LINEAR, "line 4: .*sort the rows by time"),
        ("t,y,x\n01/02/2024,1,1\n", {"response": "y", "time": "t"}, "line 2: .*--date-order"),
        ("time,sat,pr\n2024-05-03 12:00,G01,2e7\n", {}, "line 2: .*--time-scale"),
        ("sat,pr\nG01,2e7\n", {}, "week and tow"),
        (GNSS.replace("C11", "11"), {}, "line 3: satellite '11' has no system"),
        (GNSS.replace("41.5", "415"), {}, "line 3: .*cn0_dbhz"),
        (GNSS, {"columns": {"dopler_hz": "d"}}, "did you mean 'doppler_hz'"),
    ],
    ids=range(17),
)
def test_what_is_wrong_or_in_doubt_is_named(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=f"file0: .*{cause}"):
        read(tmp_path, text, **options)


def test_bad_rows_can_be_skipped(tmp_path):
    messages, notes = read(
        tmp_path, ROWS.replace("\n1,2400", "\n1,#DIV/0!,,1,1\n0,1,,1,1\n1,2400"), skip_bad=True, **LINEAR
    )
    assert wire(messages) == wire(read(tmp_path, ROWS, **LINEAR)[0])
    assert "skipped 2 bad lines, the first at line 3" in notes[0]


@pytest.mark.parametrize(
    ("cell", "sample", "value"),
    [
        ("1,234", ["0,5"], 1.234),
        ("1,234", ["0.5"], 1234),
        ("1.234", ["2.345,6"], 1234),
        ("1 234 567,5", [], 1234567.5),
        ("1'234.5", [], 1234.5),
        ("−1,5E-3", [], -0.0015),
        ("1.5D+02", [], 150),
        ("+.5", [], 0.5),
        ("0,125", [], 0.125),
    ],
)
def test_numbers(cell, sample, value):
    assert Numbers(None, sample)(cell) == value


@pytest.mark.parametrize("cell", ["inf", "1e999", "1_000", "1.2.3", "12,34", "1 2", "5 m", ""])
def test_what_is_no_number(cell):
    with pytest.raises(InputError):
        Numbers(".", [])(cell)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-05-03T13:04:05", "2024/5/3 13:04:05", "2024-05-03 13:04:05,000", "03.05.2024 13:04:05",
        "03/05/24 13:04:05", "3-May-24 1:04:05 PM", "May 3rd, 2024, 1:04:05 p.m.", "20240503T130405Z",
        "Fri, 03 May 2024 13:04:05 GMT", "2024-05-03 08:04:05 -0500", "2024 05 03 13 04  5.0000000",
    ],
)  # fmt: skip
def test_dates(cell):
    moment = Times(None, [cell, "25/05/24"] if "/24" in cell else [cell])(cell)
    assert (moment.minute, moment.second) == (dt.datetime(2024, 5, 3, 13, 4), 5)


def test_one_date_settles_the_order_of_all():
    assert Times(None, ["05/03/2024", "05/25/2024"])("05/03/2024").minute == dt.datetime(2024, 5, 3)
    with pytest.raises(InputError, match="in the order mdy"):
        Times("mdy", [])("25/05/2024")
