"""Product files for satellites on exact Keplerian orbits, written by the formats' column layouts."""

import math

import numpy as np

from recursive_lsq.formats.products.file import ProductFile
from recursive_lsq.gnss.core.time import to_calendar

GM, ROTATION, C = 3.986004418e14, 7.2921151467e-5, 299792458.0
WEEK = 2402
DAY = WEEK * 604800 + 259200  # 2026-01-21
RADIUS_M, ECCENTRICITY, INCLINATION = 26560e3, 0.015, math.radians(55)
SATS = ("G01", "G02", "E11", "R05")
ANTENNA = "TEST1000.00     NONE"


def anomaly(sat, since):
    mean = math.sqrt(GM / RADIUS_M**3) * since + int(sat[1:])
    value = mean
    for _ in range(12):
        value = mean + ECCENTRICITY * math.sin(value)
    return value


def position(sat, since):
    """ECEF, so many seconds after DAY."""
    e = anomaly(sat, since)
    x, y = RADIUS_M * (math.cos(e) - ECCENTRICITY), RADIUS_M * math.sqrt(1 - ECCENTRICITY**2) * math.sin(e)
    node = 0.3 * int(sat[1:]) - ROTATION * since
    across, z = y * math.cos(INCLINATION), y * math.sin(INCLINATION)
    return np.array(
        [x * math.cos(node) - across * math.sin(node), x * math.sin(node) + across * math.cos(node), z]
    )


def clock(sat, since):
    return (-1) ** int(sat[1:]) * 1e-4 + 2e-11 * since


def labelled(text, label, width=60):
    return f"{text:<{width}}{label}"


def joined(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def sp3(first=0, last=86400 - 900, step=900, sats=SATS, system="GPS", shift=0, edit=None):
    """`edit(sat, since, line)` may change a record. `shift` is added to the times as written."""

    def date(since):
        t = to_calendar(0, DAY + since + shift)
        return f"{t.year:4d} {t.month:2d} {t.day:2d} {t.hour:2d} {t.minute:2d} {t.second:11.8f}"

    lines = [
        f"#dP{date(first)} {(last - first) // step + 1:7d} ORBIT IGS20 FIT TEST",
        f"## {WEEK} {259200:15.8f} {step:14.8f} 61061 0.0000000000000",
        f"+  {len(sats):3d}   {''.join(sats)}{'  0' * (17 - len(sats))}",
        f"++       {'  4' * len(sats)}{'  0' * (17 - len(sats))}",
        f"%c M  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "/* PCV:IGS20_2401 OL/AL:NONE     NONE     YN ORB:CoN CLK:CoN",
    ]
    for since in range(first, last + 1, step):
        lines.append(f"*  {date(since)}")
        for sat in sats:
            values = [*position(sat, since) / 1000, clock(sat, since) * 1e6]
            line = f"P{sat}" + "".join(f"{value:14.6f}" for value in values)
            lines.append(edit(sat, since, line) if edit else line)
    return joined([*lines, "EOF"])


def clocks(first=0, last=3600, step=30, sats=SATS, version=3.04, offset=clock):
    """`offset(sat, since)` gives the clock, or None to leave the record out."""
    new = version >= 3.04
    width = 65 if new else 60
    kind = f"{version:<20.2f}C{'':21}M" if new else f"{version:9.2f}{'':11}CLOCK DATA"
    lines = [labelled(kind, "RINEX VERSION / TYPE", width)]
    lines += [labelled("   GPS", "TIME SYSTEM ID", width)] * (version >= 3)
    lines.append(labelled("", "END OF HEADER", width))
    for since in range(first, last + 1, step):
        t = to_calendar(0, DAY + since)
        date = f"{t:%Y %m %d %H %M}" if new else f"{t.year}{t.month:3d}{t.day:3d}{t.hour:3d}{t.minute:3d}"
        for kind, name in [("AR", "TEST"), *(("AS", sat) for sat in sats)]:
            if (value := offset(name, since) if kind == "AS" else 1e-7) is not None:
                lines.append(
                    f"{kind} {name:<{9 if new else 4}} {date}{t.second:10.6f}  2   {value:19.12E}  1.0E-11"
                )
    return joined(lines)


def bias_line(
    sat, first, value, second="", unit="ns", station="", start="2026:021:00000", end="2026:022:00000"
):
    kind = "DSB" if second else "OSB"
    return (
        f" {kind:4} {sat[0]}001 {sat:3} {station:9} {first:4} {second:4} {start} {end} {unit:4} "
        f"{value:21.5f} {0.01:11.5f}"
    )


def biases(lines, applied=True):
    description = [" TIME_SYSTEM                             G", *[f" APC_MODEL{'':31}IGS20_2401"] * applied]
    header = "%=BIA 1.00 TST 2026:029:00000 TST 2026:021:00000 2026:022:00000 A 00000001"
    description = ["+BIAS/DESCRIPTION", *description, "-BIAS/DESCRIPTION"]
    return joined(
        [header, *description, "+BIAS/SOLUTION", "*BIAS SVN_", *lines, "-BIAS/SOLUTION", "%=ENDBIA"]
    )


def antenna_lines(name, serial="", offsets=None, variation=None, azimuth_step=0, valid=()):
    """`offsets` are by band, and `variation(azimuth, angle)` is in millimetres."""
    last, step = (14, 1) if len(serial) == 3 else (90, 10)
    lines = [
        labelled("", "START OF ANTENNA"),
        labelled(f"{name:20}{serial}", "TYPE / SERIAL NO"),
        labelled(f"{azimuth_step:8.1f}", "DAZI"),
        labelled(f"  {0:6.1f}{last:6.1f}{step:6.1f}", "ZEN1 / ZEN2 / DZEN"),
        labelled("IGS20_2405", "SINEX CODE"),
    ]
    for year, label in zip(valid, ("VALID FROM", "VALID UNTIL"), strict=False):
        lines.append(labelled(f"{year:6d}     1     1     0     0    0.0000000", label))

    def row(azimuth):
        return "".join(f"{variation(azimuth, a) if variation else 0:8.2f}" for a in range(0, last + 1, step))

    for band, offset in (offsets or {"G01": (1, 2, 90), "G02": (-1, 0, 120)}).items():
        lines.append(labelled(f"   {band}", "START OF FREQUENCY"))
        lines.append(labelled("".join(f"{value:10.2f}" for value in offset), "NORTH / EAST / UP"))
        lines.append(f"   NOAZI{row(0)}")
        if azimuth_step:
            lines += [f"{azimuth:8.1f}{row(azimuth)}" for azimuth in range(0, 361, azimuth_step)]
        lines.append(labelled(f"   {band}", "END OF FREQUENCY"))
    return [*lines, labelled("", "END OF ANTENNA")]


def antex(*antennas):
    header = [
        labelled("     1.4            M", "ANTEX VERSION / SYST"),
        labelled("A", "PCV TYPE / REFANT"),
        labelled("", "END OF HEADER"),
    ]
    return joined([*header, *(line for lines in antennas for line in lines)])


def opened(content, name="product", size=4096):
    return ProductFile(name, lambda: [content[at : at + size] for at in range(0, len(content), size)])
