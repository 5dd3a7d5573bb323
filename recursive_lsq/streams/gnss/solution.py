"""The receiver filter's solution and events, in the words and units of the output messages."""

import functools
import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.estimation.distributions import noncentrality, normal_critical
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEMS, satellite_name, signal_name
from recursive_lsq.gnss.hypotheses import Adopted
from recursive_lsq.gnss.layout import CORE, GROUP, Memory
from recursive_lsq.gnss.quality import describe
from recursive_lsq.gnss.receiver import Notices, Step
from recursive_lsq.gnss.sky import GROUP_STRIDE, PHASE
from recursive_lsq.gnss.survey import DRIFTING, OUTLIER, REFLECTED
from recursive_lsq.gnss.update import Update
from recursive_lsq.streams.messages.outputs import Event, Solution

STATE_NAMES = ["x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "clock_m", "clock_drift_mps"]
KINDS: tuple[Literal["pseudorange", "doppler", "phase"], ...] = ("pseudorange", "doppler", "phase")
_CAUSES = {OUTLIER: "outlier", REFLECTED: "reflection", DRIFTING: "drift"}
POWER = 0.8  # with which a minimal detectable bias is caught
_INTEGRITY_RISK = 1e-5  # of the fault-free error's passing its share of a protection level
_ELLIPSE_TO_RISK = math.sqrt(math.log(_INTEGRITY_RISK) / math.log(0.05))
_SIGMAS_TO_RISK = normal_critical(_INTEGRITY_RISK)


@functools.lru_cache(maxsize=8192)
def observation_name(sat: int, signal: int, kind: int) -> str:
    return f"{satellite_name(sat)} {signal_name(signal)} {KINDS[kind]}"


@functools.lru_cache(maxsize=1024)
def _published(groups: bytes) -> tuple[list[str], NDArray[np.intp]]:
    """Names and indices of the published states, which take in each further system's first signal."""
    systems = (np.frombuffer(groups, GROUP)["id"] // GROUP_STRIDE).tolist()
    slots = [slot for slot, system in enumerate(systems) if slot and systems.index(system) == slot]
    names = STATE_NAMES + [f"offset_{SYSTEMS[systems[slot]]}_m" for slot in slots]
    return names, np.array([*range(len(STATE_NAMES)), *(CORE + slot for slot in slots)])


@functools.lru_cache(maxsize=1024)
def _satellite_names(satellites: bytes) -> list[str]:
    return list(map(satellite_name, np.frombuffer(satellites, np.int64).tolist()))


def describe_state(solution: Solution, memory: Memory) -> None:
    s = solution
    names, states = _published(memory.groups.tobytes())
    x, covariance, figures = describe(memory.x, memory.covariance, memory.noise, states)
    s.names, s.x, s.covariance = names.copy(), x.tolist(), covariance.tolist()
    (
        s.velocity_east_mps, s.velocity_north_mps, s.velocity_up_mps,
        s.sigma_east_m, s.sigma_north_m, s.sigma_up_m,
        s.sigma_velocity_east_mps, s.sigma_velocity_north_mps, s.sigma_velocity_up_mps,
        s.ellipse_major_m, s.ellipse_minor_m, s.ellipse_azimuth_deg,
        s.lat_deg, s.lon_deg, s.height_m, s.speed_mps,
    ) = figures.tolist()  # fmt: skip


def describe_reliability(solution: Solution, update: Update, alpha: float) -> None:
    """Call this after `describe_state`."""
    solution.satellites = _satellite_names(update.used.tobytes()).copy()
    if math.isfinite(update.dilutions[0]):
        solution.gdop, solution.pdop, solution.hdop, solution.vdop = update.dilutions
    missed, (horizontal, vertical) = noncentrality(alpha, POWER), update.effects
    solution.horizontal_protection_m = _ELLIPSE_TO_RISK * (solution.ellipse_major_m or 0) + math.sqrt(
        missed * horizontal
    )
    solution.vertical_protection_m = _SIGMAS_TO_RISK * (solution.sigma_up_m or 0) + math.sqrt(
        missed * vertical
    )


def events(solution: Solution, step: Step, excluded_before: list[str]) -> list[Event]:
    """An observation that stays excluded is reported once."""
    notices, found = step.notices, []
    if step.update and any(step.update.adopted) and not step.fresh:
        notices = notices + _adopted(Adopted(*step.update.adopted))
    for word, text in notices:
        found.append(Event(stream=solution.stream, epoch=solution.epoch, kind=word, message=text))
    by_cause: dict[str, list[str]] = {}
    for index, name in enumerate(solution.excluded):
        if name not in excluded_before:
            _, _, kind, cause = step.excluded[index]
            by_cause.setdefault("slip" if kind == PHASE else _CAUSES[cause], []).append(name)
    for word, names in by_cause.items():
        found.append(_exclusion(solution, word, names))
    return found


def _adopted(adopted: Adopted) -> Notices:
    notices = []
    if jump := adopted.clock_jump:
        milliseconds = jump / SPEED_OF_LIGHT_MPS * 1e3
        notices.append(("clock_jump", f"the receiver's clock jumped by {jump:.1f} m ({milliseconds:.3g} ms)"))
    if adopted.drift_jump:
        notices.append(
            ("frequency_jump", f"the receiver's clock drift jumped by {adopted.drift_jump:.2f} m/s")
        )
    if adopted.manoeuvre:
        notices.append(("manoeuvre", f"the receiver manoeuvred by about {adopted.manoeuvre:.1f} m/s²"))
    return notices


def _exclusion(solution: Solution, cause: str, names: list[str]) -> Event:
    listed = ", ".join(names)
    event = Event(
        stream=solution.stream,
        epoch=solution.epoch,
        kind="outlier",
        message=f"excluded {listed}",
        observations=names,
    )
    if cause == "slip":
        event.kind, event.message = "cycle_slip", f"cycle slip in {listed}"
    elif cause == "drift":
        event.kind, event.message = "drift", f"set aside {listed}: drifting away from the other satellites"
    elif cause == "reflection":
        event.hypothesis, event.message = (
            "reflection",
            f"excluded {listed}: too long and weak, like a reflection",
        )
    else:
        event.hypothesis = "several" if len({name.split()[0] for name in names}) > 1 else "single"
    return event
