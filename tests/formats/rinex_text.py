"""RINEX text written from simulated messages, and the reading of files back into messages."""

import functools

import numpy as np

from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.gnss.core.time import leap_seconds, to_calendar
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import EphemerisMessage

FIELDS = {"C": "pseudorange_m", "L": "phase_cycles", "D": "doppler_hz", "S": "cn0_dbhz"}


@functools.cache
def simulated(systems="GREC", duration_s=6, **options):
    """The epochs, the orbits and the GPS ionosphere of a short drive."""
    scenario = Scenario(systems=systems, duration_s=duration_s, frequencies=2, phase=True, **options)
    messages = [message for message, _ in simulate(scenario)]
    broadcasts = [each for each in messages if isinstance(each, EphemerisMessage)]
    orbits = [orbit for each in broadcasts for orbit in (*each.kepler, *each.glonass)]
    model = next(model for each in broadcasts for model in each.ionosphere if model.system == "G")
    return [each for each in messages if isinstance(each, Epoch)], orbits, model


def labelled(text, label):
    return f"{text:<60}{label}"


def first_line(version, kind, system="M"):
    return labelled(f"{version:9.2f}{'':11}{kind:<20}{system}", "RINEX VERSION / TYPE")


END = labelled("", "END OF HEADER")


def text_of(lines):
    return "".join(line + "\n" for line in lines)


def _field(rows, kind, signal):
    row = rows.get(signal)
    if row is None or np.isnan(row[FIELDS[kind]]):
        return " " * 16
    return f"{row[FIELDS[kind]]:14.3f}{row['flags'] if kind == 'L' and row['flags'] else ' '} "


def _by_satellite(epoch):
    satellites = {}
    for row in epoch.observations:
        satellites.setdefault(satellite_name(int(row["sat"])), {})[signal_name(int(row["signal"]))] = row
    return satellites


def observations3(epochs, time_system="GPS", shift_s=0, header=()):
    signals = {}
    for epoch in epochs:
        for name, rows in _by_satellite(epoch).items():
            signals[name[0]] = sorted({*signals.get(name[0], ()), *rows})
    lines = [first_line(3.04, "OBSERVATION DATA"), *header]
    for system, names in signals.items():
        types = [kind + name for name in names for kind in FIELDS]
        lines.append(labelled(f"{system}{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES"))
    lines += [labelled(f"{'':48}{time_system}", "TIME OF FIRST OBS"), END]
    for epoch in epochs:
        time, satellites = to_calendar(epoch.week, epoch.tow + shift_s), _by_satellite(epoch)
        lines.append(
            f"> {time:%Y %m %d %H %M}{time.second + time.microsecond / 1e6:11.7f}  0{len(satellites):3d}"
        )
        for name, rows in satellites.items():
            fields = (_field(rows, kind, signal) for signal in signals[name[0]] for kind in FIELDS)
            lines.append((name + "".join(fields)).rstrip())
    return text_of(lines)


def observations2(epochs):
    """For GPS 1C and 2W, with GLONASS 1C."""
    types = {"C1": "1C", "L1": "1C", "D1": "1C", "S1": "1C", "P2": "2W", "L2": "2W", "D2": "2W", "S2": "2W"}
    listed = f"{len(types):6d}" + "".join(f"{name:>6}" for name in types)
    lines = [first_line(2.11, "OBSERVATION DATA"), labelled(listed, "# / TYPES OF OBSERV"), END]
    for epoch in epochs:
        time, satellites = to_calendar(epoch.week, epoch.tow), _by_satellite(epoch)
        names = "".join(satellites)
        lead = f" {time:%y}{time.month:3d}{time.day:3d}{time.hour:3d}{time.minute:3d}{time.second:11.7f}"
        lines.append(f"{lead}  0{len(satellites):3d}{names[:36]}")
        lines += [" " * 32 + names[at : at + 36] for at in range(36, len(names), 36)]
        for rows in satellites.values():
            fields = "".join(_field(rows, name[0].replace("P", "C"), each) for name, each in types.items())
            lines += [fields[:80].rstrip(), fields[80:].rstrip()]
    return text_of(lines)


def orbit_lines(o, version=3.04):
    if isinstance(o, GlonassOrbit):
        utc = o.toe_s - leap_seconds(o.week, o.toe_s)
        time = to_calendar(o.week, utc)
        values = [o.af0_s, o.af1_sps, (utc - 600) % (86400 if version < 3 else 604800)]
        for axis, last in enumerate((o.health, o.channel, 0)):
            values += [
                *(each[axis] / 1000 for each in (o.position_m, o.velocity_mps, o.acceleration_mps2)),
                last,
            ]
    else:
        time = to_calendar(o.week, o.toc_s)
        week = o.week - 1356 * (o.sat[0] == "C")
        values = [
            o.af0_s, o.af1_sps, o.af2_sps2, o.iode, o.crs_m, o.delta_n_radps, o.m0_rad,
            o.cuc_rad, o.eccentricity, o.cus_rad, o.sqrt_a_sqrtm, o.toe_s, o.cic_rad, o.omega0_rad, o.cis_rad,
            o.i0_rad, o.crc_m, o.omega_rad, o.omega_dot_radps,
            o.i_dot_radps, {"INAV": 517, "FNAV": 258}.get(o.source, 0), week, 0,
            o.accuracy_m, o.health, o.tgd_s, o.iode if o.source == "LNAV" else o.tgd2_s, o.toe_s - 600, 4,
        ]  # fmt: skip
    if version < 3:
        lead = f"{int(o.sat[1:]):2d} {time:%y %m %d %H %M}{time.second:5.1f}"
    else:
        lead = f"{o.sat} {time:%Y %m %d %H %M %S}"
    fields = [f"{value:19.12E}" for value in values]
    rest = [" " * (len(lead) - 19) + "".join(fields[at : at + 4]) for at in range(3, len(fields), 4)]
    return [lead + "".join(fields[:3]), *rest]


def navigation(orbits, model=None, version=3.04, kind="N: GNSS NAV DATA"):
    lines = [first_line(version, kind)]
    for name, values in {"A": model.alpha, "B": model.beta}.items() if model else ():
        numbers = "".join(f"{value:12.4E}" for value in values)
        if version < 3:
            lines.append(labelled(f"  {numbers}", "ION ALPHA" if name == "A" else "ION BETA"))
        else:
            lines.append(labelled(f"GPS{name} {numbers}", "IONOSPHERIC CORR"))
    lines.append(END)
    for orbit in orbits:
        if version >= 4:
            lines.append(f"> EPH {orbit.sat} {getattr(orbit, 'source', 'FDMA').removesuffix('D2')}")
        lines += orbit_lines(orbit, version)
    return text_of(lines)


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, *contents, **options):
    """The messages and notes of files with these contents."""
    paths = [write(folder, f"file{index}", content) for index, content in enumerate(contents)]
    inputs = open_inputs(paths, InputConfig(**options))
    return list(inputs), inputs.notes()


def wire(messages):
    """Messages in a form that can be compared."""
    return [encode_message(message) for message in messages]


def epochs_of(messages):
    return [message for message in messages if isinstance(message, Epoch)]


def orbits_of(messages):
    broadcasts = [message for message in messages if isinstance(message, EphemerisMessage)]
    return [orbit for each in broadcasts for orbit in (*each.kepler, *each.glonass)]
