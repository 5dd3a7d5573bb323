"""The receiver filter's solution, in the words and units of the output message."""

import functools
import math
from typing import Literal

import numpy as np
from msgspec import UNSET

from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.corrections.sources import Choice
from recursive_lsq.gnss.filter.position import Position
from recursive_lsq.gnss.integrity.exclusions import Usage
from recursive_lsq.gnss.integrity.protection import horizontal_protection, vertical_protection
from recursive_lsq.streams.messages.outputs import Solution

MEASURES: tuple[Literal["pseudorange", "doppler", "phase"], ...] = ("pseudorange", "doppler", "phase")


@functools.lru_cache(maxsize=8192)
def observation_name(sat: int, signal: int, measure: int) -> str:
    return f"{satellite_name(sat)} {signal_name(signal)} {MEASURES[measure]}"


@functools.lru_cache(maxsize=1024)
def _satellite_names(satellites: bytes) -> list[str]:
    return list(map(satellite_name, np.frombuffer(satellites, np.int64).tolist()))


def describe_position(solution: Solution, position: Position) -> None:
    s, description = solution, position.description
    s.names = position.names.copy()
    s.x = position.x.tolist()
    s.covariance = position.covariance.tolist()
    s.lat_deg = description.lat_deg
    s.lon_deg = description.lon_deg
    s.height_m = description.height_m
    s.velocity_east_mps, s.velocity_north_mps, s.velocity_up_mps = description.velocity_mps
    s.speed_mps = math.hypot(*description.velocity_mps[:2])
    s.sigma_east_m, s.sigma_north_m, s.sigma_up_m = description.sigmas_m
    s.sigma_velocity_east_mps, s.sigma_velocity_north_mps, s.sigma_velocity_up_mps = (
        description.velocity_sigmas_mps
    )
    s.ellipse_major_m = description.ellipse_major_m
    s.ellipse_minor_m = description.ellipse_minor_m
    s.ellipse_azimuth_deg = description.ellipse_azimuth_deg
    s.fix = position.fix
    if position.fix == "single":
        return
    s.ambiguities_fixed = position.integers
    s.success_rate = position.success_rate if position.integers else UNSET
    if position.fix != "precise":
        s.fix_reason = position.fix_reason or UNSET
    if position.zenith:
        s.zenith_delay_m, s.sigma_zenith_delay_m = position.zenith


def describe_source(solution: Solution, choice: Choice) -> None:
    """Call this after `describe_position`."""
    if choice.reason:
        solution.fix_reason = choice.reason
    if choice.station is not None and choice.corrections.source == BASE:
        solution.base = choice.station.name
        solution.base_id = UNSET if choice.station.id is None else choice.station.id
        solution.correction_age_s = round(max(choice.corrections.age_s, 0.0), 3)
        assert solution.x is not None and choice.station.position_m is not None
        solution.baseline_m = math.dist(solution.x[:3], choice.station.position_m)


def describe_reliability(solution: Solution, usage: Usage, position: Position, detectable: float) -> None:
    solution.satellites = _satellite_names(usage.satellites.tobytes()).copy()
    if usage.dilutions.defined:
        solution.gdop = usage.dilutions.gdop
        solution.pdop = usage.dilutions.pdop
        solution.hdop = usage.dilutions.hdop
        solution.vdop = usage.dilutions.vdop
    description = position.description
    solution.horizontal_protection_m = horizontal_protection(
        description.ellipse_major_m, position.effects, detectable
    )
    solution.vertical_protection_m = vertical_protection(
        description.sigmas_m[2], position.effects, detectable
    )
