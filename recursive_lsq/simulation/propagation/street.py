"""What a street does to the signals: it weakens, lengthens and mixes them.

Two paths are traced for each satellite: the direct one, which may bend over a roof, and the strongest
reflection. The receiver follows the stronger of the two, and the other interferes with it.
"""

import math
from typing import NamedTuple

import numpy as np

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.simulation.motion import Array, local_axes, track
from recursive_lsq.simulation.propagation.atmosphere import L1_HZ
from recursive_lsq.simulation.propagation.buildings import (
    LOT_M,
    REACH_LOTS,
    Buildings,
    Plane,
    Rays,
    bounces,
    crossing,
    line_route,
    reflection_detour_m,
    roof_detour_m,
)
from recursive_lsq.simulation.propagation.constellations import Indices
from recursive_lsq.simulation.propagation.sky import AntennaTrack, Mask, SimulatedSky
from recursive_lsq.simulation.scenario import Scenario, Street

_DIRECT = -1  # the identity of the direct path; a reflection's is that of its wall
_MOST_LOSS_DB = 18.0  # a signal that is weakened by more is lost
_NO_PATH_DB = 200.0
_STEP_S = 0.001  # of the difference that gives a path's rate
_ROUTE_AHEAD_S = 300.0  # the street goes on beyond the last epoch
_CORRELATOR_M = 15.0  # half the spacing of a narrow correlator, which bounds the code's multipath
_CHIP_M = 293.0  # a path that is later by this much no longer correlates
_CODE_LOOP_HZ = 1.0  # the tracking loops average out faster fading
_CARRIER_LOOP_HZ = 10.0


class SignalPath(NamedTuple):
    """One way to the antenna against the open sky's, by epoch and satellite."""

    identity: Indices
    detour_m: Array
    rate_mps: Array
    loss_db: Array


class StreetErrors(NamedTuple):
    """What the street adds, by epoch, satellite and frequency."""

    code_m: Array
    carrier_m: Array
    rate_mps: Array
    cn0_db: Array
    switched: Mask  # the receiver follows another path than at the previous epoch


class Reception(NamedTuple):
    followed: SignalPath
    other: SignalPath

    @property
    def received(self) -> Mask:
        return self.followed.loss_db < _MOST_LOSS_DB


class StreetCanyon:
    """The buildings along a scenario's route. `errors` takes runs of epochs in order."""

    def __init__(
        self, scenario: Scenario, street: Street, for_track: np.random.Generator, random: np.random.Generator
    ) -> None:
        """`for_track` is in the state from which the receiver's track is drawn."""
        for_heading, for_buildings = random.spawn(2)
        east, north, _ = local_axes(scenario)
        self._to_plane: Plane = east + 1j * north
        self._times = np.arange(0.0, scenario.duration_s + _ROUTE_AHEAD_S, 0.5)
        route = track(scenario, self._times, for_track)[0] @ self._to_plane
        steps = np.diff(route)
        moving = steps[abs(steps) > 0.01]
        ends = np.angle(moving[[0, -1]]) if len(moving) else np.full(2, for_heading.uniform(0, math.tau))
        before, after = (REACH_LOTS + 1.5) * LOT_M * np.exp(1j * ends)
        route = np.concatenate([[route[0] - before], route, [route[-1] + after]])
        travelled_m = np.cumsum(abs(np.diff(route, prepend=route[0])))
        self._buildings = line_route(street, travelled_m, route, for_buildings)
        self._travelled_m = travelled_m[1:-1]
        self._last: SignalPath | None = None
        self._dropped_m: Array | float = 0.0

    def trace(self, sky: SimulatedSky, antenna: AntennaTrack, visible: Mask) -> Reception:
        """The paths of the satellites that would be visible without the buildings."""
        rays, later = (self._rays(sky, moment, visible) for moment in (antenna, antenna.after(_STEP_S)))
        lot = np.interp(antenna.time, self._times, self._travelled_m)[np.nonzero(visible)[0]] // LOT_M
        index = 2 * lot.astype(np.intp)[:, None] + np.arange(-2 * REACH_LOTS, 2 * REACH_LOTS + 2)
        nearby = self._buildings.pick(index)
        direct, reflected = _direct(rays, later, nearby), _reflected(rays, later, nearby, index)
        stronger = direct.loss_db <= reflected.loss_db

        def spread(preferred: SignalPath, alternative: SignalPath) -> SignalPath:
            path = _no_path(visible.shape)
            for whole, first, second in zip(path, preferred, alternative, strict=True):
                whole[visible] = np.where(stronger, first, second)
            return path

        return Reception(followed=spread(direct, reflected), other=spread(reflected, direct))

    def _rays(self, sky: SimulatedSky, antenna: AntennaTrack, visible: Mask) -> Rays:
        azimuth, elevation = sky.directions(antenna)
        start = antenna.position[np.nonzero(visible)[0]] @ self._to_plane
        return Rays(start, 1j * np.exp(-1j * azimuth[visible]), np.tan(elevation[visible]))

    def errors(self, reception: Reception, wavelengths_m: Array) -> StreetErrors:
        """The followed path's detour, and the interference of a second ray of relative amplitude a.

        With the second ray later by d and out of phase by φ, the sum's phase turns by arg(1 + a exp(iφ)),
        and a code discriminator moves by d Re(a exp(iφ) / (1 + a exp(iφ))), up to a times its half spacing.
        """
        followed, other = (SignalPath._make(column[..., None] for column in path) for path in reception)
        delay_m, parting_mps = other.detour_m - followed.detour_m, other.rate_mps - followed.rate_mps
        amplitude = 10 ** ((followed.loss_db - other.loss_db) / 20) * np.maximum(
            1 - abs(delay_m) / _CHIP_M, 0
        )
        second = np.minimum(amplitude, 0.7) * np.exp(1j * math.tau * delay_m / wavelengths_m)
        fading_hz = parting_mps / wavelengths_m
        in_code, in_carrier = (
            second / np.hypot(1, fading_hz / hz) for hz in (_CODE_LOOP_HZ, _CARRIER_LOOP_HZ)
        )

        last = self._last or SignalPath._make(column[:1] for column in followed)
        switched = np.diff(followed.identity, axis=0, prepend=last.identity) != 0
        # A carrier loop that moves to another path sees only the fraction of a cycle between the two.
        jumps = np.diff(followed.detour_m, axis=0, prepend=last.detour_m) * switched
        dropped_m = self._dropped_m + np.cumsum((jumps / wavelengths_m).round() * wavelengths_m, axis=0)
        self._last, self._dropped_m = SignalPath._make(column[-1:] for column in followed), dropped_m[-1]
        limit_m = _CORRELATOR_M * abs(in_code)
        return StreetErrors(
            code_m=followed.detour_m + (delay_m * (in_code / (1 + in_code)).real).clip(-limit_m, limit_m),
            carrier_m=followed.detour_m - dropped_m + np.angle(1 + in_carrier) * wavelengths_m / math.tau,
            rate_mps=followed.rate_mps + parting_mps * (in_carrier / (1 + in_carrier)).real,
            cn0_db=20 * np.log10(abs(1 + in_code)) - followed.loss_db,
            switched=np.broadcast_to(switched, second.shape),
        )


def _no_path(shape: tuple[int, ...]) -> SignalPath:
    return SignalPath(np.full(shape, _DIRECT), np.zeros(shape), np.zeros(shape), np.full(shape, _NO_PATH_DB))


def _direct(rays: Rays, later: Rays, nearby: Buildings) -> SignalPath:
    """The path over the roof that is most in the way, with the knife-edge loss of ITU-R P.526."""
    column = rays.pick(np.s_[:, None])
    in_the_way = crossing(column, nearby).hits & (nearby.height_m > 0)
    detours = np.where(in_the_way, roof_detour_m(column, nearby), -_CHIP_M)
    worst = np.arange(len(detours)), detours.argmax(axis=1)
    detour = detours[worst]
    fresnel = 2 * np.sign(detour) * np.sqrt(abs(detour) * L1_HZ / SPEED_OF_LIGHT_MPS)
    rate = (roof_detour_m(later, nearby.pick(worst)) - detour) / _STEP_S
    return SignalPath(
        identity=np.full(len(detour), _DIRECT),
        detour_m=np.maximum(detour, 0.0),
        rate_mps=np.where(detour > 0, rate, 0.0),
        loss_db=np.maximum(6.9 + 20 / math.log(10) * np.arcsinh(fresnel - 0.1), 0.0),
    )


def _reflected(rays: Rays, later: Rays, nearby: Buildings, index: Indices) -> SignalPath:
    """The strongest reflection of each ray."""
    found = bounces(rays, nearby)
    order = np.argsort(nearby.reflection_loss_db[found.ray, found.building], kind="stable")
    strongest = order[np.unique(found.ray[order], return_index=True)[1]]
    ray, building, face = (column[strongest] for column in found)
    mirrors = nearby.pick((ray, building))
    now, then = (reflection_detour_m(moment.pick(ray), mirrors, face) for moment in (rays, later))
    path = _no_path(rays.slope.shape)
    path.identity[ray] = 4 * index[ray, building] + face
    path.detour_m[ray] = now
    path.rate_mps[ray] = (then - now) / _STEP_S
    path.loss_db[ray] = mirrors.reflection_loss_db
    return path
