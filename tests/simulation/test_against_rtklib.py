"""RTKLIB, given a simulation as RINEX, must find its truth."""

import subprocess

import numpy as np
import pytest

from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.gnss.core.time import leap_seconds, to_calendar
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit
from recursive_lsq.simulation import BaseStation, Scenario, simulate
from tests.support import program

NAVSYS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
EVEN_ATMOSPHERE = {"ionosphere_error": -1, "ionosphere_waves_m": 0, "wet_delay_sigma_m": 0}


def header(kind, *lines):
    rows = [(f"     3.04{'':11}{kind:20}M", "RINEX VERSION / TYPE"), *lines, ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in rows)


def orbit_record(o):
    if isinstance(o, GlonassOrbit):
        utc = o.toe_s - leap_seconds(o.week, o.toe_s)
        time, values = to_calendar(o.week, utc), [o.af0_s, o.af1_sps, utc]
        for position, velocity, last in zip(o.position_m, o.velocity_mps, (0, o.channel, 0), strict=True):
            values += [position / 1000, velocity / 1000, 0, last]
    else:
        time, system = to_calendar(o.week, o.toc_s), o.sat[0]
        values = [
            o.af0_s, o.af1_sps, o.af2_sps2, o.iode, o.crs_m, o.delta_n_radps, o.m0_rad,
            o.cuc_rad, o.eccentricity, o.cus_rad, o.sqrt_a_sqrtm, o.toe_s, o.cic_rad, o.omega0_rad, o.cis_rad,
            o.i0_rad, o.crc_m, o.omega_rad, o.omega_dot_radps,
            o.i_dot_radps, 517 if system == "E" else 0, o.week - 1356 * (system == "C"), 0,
            o.accuracy_m, o.health, o.tgd_s, o.tgd2_s if system in "EC" else o.iode, o.toe_s, 0,
        ]  # fmt: skip
    cells = [f"{time:%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
    rows = ("".join(cells[first : first + 4]) for first in range(0, len(cells), 4))
    return f"{o.sat} " + "\n    ".join(rows) + "\n"


def observation_file(epochs):
    records, types = [], {}
    for epoch in epochs:
        lines = {}
        for row in epoch.observations:
            name = satellite_name(int(row["sat"]))
            types.setdefault(name[0], {})[signal_name(int(row["signal"]))] = None
            phase = "" if np.isnan(row["phase_cycles"]) else f"{row['phase_cycles']:14.3f}{row['flags']}"
            cells = f"{row['pseudorange_m']:14.3f}  {row['doppler_hz']:14.3f}  {phase:16}"
            lines[name] = lines.get(name, name) + cells
        time = to_calendar(epoch.week, epoch.tow)
        records += [f"> {time:%Y %m %d %H %M %S.%f}0  0{len(lines):3d}", *lines.values()]
    kinds = [
        (
            f"{system}  {3 * len(signals):3d}" + "".join(f" C{s} D{s} L{s}" for s in signals),
            "SYS / # / OBS TYPES",
        )
        for system, signals in types.items()
    ]
    return header("OBSERVATION DATA", *kinds) + "\n".join(records) + "\n"


def write_rinex(scenario, folder):
    """Writes a.obs, a.nav and, with a base, base.obs. Returns the truths and the base's station."""
    rover, base, orbits, truths = [], [], [], []
    for message, truth in simulate(scenario):
        if truth:
            rover.append(message)
            truths.append(truth)
        elif isinstance(message, BaseEpoch):
            base.append(message.epoch)
        else:
            orbits += map(orbit_record, [*message.kepler, *message.glonass])
            (model,) = message.ionosphere
    ionosphere = [
        (f"{name} " + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR")
        for name, values in (("GPSA", model.alpha), ("GPSB", model.beta))
    ]
    (folder / "a.obs").write_text(observation_file(rover))
    (folder / "a.nav").write_text(header("N: GNSS NAV DATA", *ionosphere) + "".join(orbits))
    if base:
        (folder / "base.obs").write_text(observation_file(base))
    return np.array([truth.state for truth in truths]), base[0].station if base else None


@pytest.mark.parametrize(
    ("systems", "frequencies", "troposphere"),
    [*((systems, 1, False) for systems in ("G", "R", "E", "C", "GJ")),
     ("G", 2, False), ("R", 2, False), ("G", 1, True)],
)  # fmt: skip
def test_rtklib_finds_the_true_position_and_velocity(tmp_path, systems, frequencies, troposphere):
    # Through a day's ionosphere, several ephemerides and the end of a week.
    scenario = Scenario(
        systems=systems, frequencies=frequencies, troposphere=troposphere, receiver_biases=False,
        lat_deg=35.0, lon_deg=139.0, tow=597630.0, duration_s=6 * 3600, rate_hz=1 / 300,
        pseudorange_sigma_m=0, doppler_sigma_mps=0,
    )  # fmt: skip
    truth, _ = write_rinex(scenario, tmp_path)
    (tmp_path / "a.conf").write_text(
        f"pos1-navsys={sum(map(NAVSYS.get, systems))}\npos1-elmask=10\n"
        f"pos1-tropopt={'saas' if troposphere else 'off'}\n"
        f"pos1-ionoopt={'brdc' if frequencies == 1 else 'dual-freq'}\n"
        "out-solformat=xyz\nout-timeform=tow\nout-outvel=on\n"
    )
    command = [program("rnx2rtkp"), "-k", "a.conf", "-o", "a.pos", "a.obs", "a.nav"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    solved = np.loadtxt(tmp_path / "a.pos", comments="%")
    position, velocity = (
        np.linalg.norm(error, axis=1)
        for error in (solved[:, 2:5] - truth[:, :3], solved[:, 15:18] - truth[:, 3:6])
    )
    # RTKLIB's troposphere has another humidity and mapping, and its range rate leaves out small terms.
    assert np.percentile(position, 90) < (0.6 if troposphere else 0.005)
    assert np.percentile(velocity, 90) < 0.015


@pytest.mark.parametrize(
    ("systems", "frequencies", "base", "rover"),
    [
        ("GEC", 1, {"distance_m": 1}, {}),
        ("GR", 2, {"distance_m": 1000}, {}),
        ("GE", 3, {"distance_m": 1000, "other_attributes": True}, {}),
        # With these settings RTKLIB takes the atmosphere to cancel, and fixes all ambiguities or none.
        ("GE", 3, {"distance_m": 50e3}, EVEN_ATMOSPHERE),
    ],
)  # fmt: skip
def test_rtklib_fixes_a_noisy_pair_to_centimetres(tmp_path, systems, frequencies, base, rover):
    scenario = Scenario.with_base(
        BaseStation(**base), systems=systems, frequencies=frequencies, duration_s=120, **rover
    )
    truth, station = write_rinex(scenario, tmp_path)
    (tmp_path / "a.conf").write_text(
        f"pos1-posmode=kinematic\npos1-frequency={frequencies}\npos1-navsys={sum(map(NAVSYS.get, systems))}\n"
        "pos1-elmask=15\npos2-armode=continuous\npos2-gloarmode=on\npos2-bdsarmode=on\n"
        "out-solformat=xyz\nout-timeform=tow\n"
    )
    command = [program("rnx2rtkp"), "-k", "a.conf", "-r", *map(str, station.position_m), "-o", "a.pos"]
    subprocess.run([*command, "a.obs", "base.obs", "a.nav"], cwd=tmp_path, check=True, capture_output=True)
    solved = np.loadtxt(tmp_path / "a.pos", comments="%")
    fixed, error = solved[:, 5] == 1, np.linalg.norm(solved[:, 2:5] - truth[:, :3], axis=1)
    assert fixed.mean() > 0.9
    assert error[fixed].max() < 0.05
