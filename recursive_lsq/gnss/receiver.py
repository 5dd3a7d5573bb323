"""A receiver's filter from epoch to epoch: starting, coasting, noticing that it is lost, and recovering."""

import math
from collections.abc import Iterable
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.estimation.distributions import chi2_critical
from recursive_lsq.gnss import snapshot
from recursive_lsq.gnss.atmosphere import DEFAULT_KLOBUCHAR
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import SYSTEMS
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.geometry import Air
from recursive_lsq.gnss.layout import DRIFT, Array, Memory
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.gnss.sky import CODE, DOPPLER, REASONS, Request, Sky, sky_of
from recursive_lsq.gnss.start import blank_memory, started
from recursive_lsq.gnss.update import Update, rules_of, update

Status = Literal["waiting", "ok", "adapted", "coasting", "unreliable"]
Notices = list[tuple[str, str]]  # kind and text

_MAX_PREDICTION_S = 150.0  # after longer, a moving receiver's last state says less than a fresh fix
_MAX_DOUBTS = 3  # epochs in a row with most satellites rejected, before an independent fix is asked for
_MAX_PATIENCE = 30  # and before that fix is taken even though it agrees: then other states are wrong
_DISAGREEMENT = 30.0  # chi-square of three degrees between that fix and the filter, beyond which it wins
_STILL_STEPS = 5  # after which a receiver is taken to rest
_IONOSPHERE_PREFERENCE = "GJC"
_SIGN_NOTICES = {
    True: "Doppler contradicts the change of the ranges, so its sign is reversed from now on; "
    'set doppler_sign = "reversed" to say so, or "rinex" to forbid it',
    False: "Doppler has its usual sign again",
}


class State(msgspec.Struct):
    """All that a receiver remembers. No array changes in place, so a shallow copy is a checkpoint."""

    memory: Memory
    orbits: NDArray[np.void]
    sightings: Array  # Dopplers gathered for a start without pseudoranges
    klobuchar: Klobuchar | None = None
    running: bool = False
    week: int = 0
    tow: float = 0.0
    interval_s: float = 0.0
    coasted_s: float = 0.0
    doubts: int = 0
    still_steps: float = 0.0  # epochs in a row at rest; those closer than a second count in proportion
    reversed_doppler: bool = False


class Step(msgspec.Struct):
    """What became of one epoch."""

    status: Status
    reason: str
    sky: Sky
    notices: Notices
    update: Update | None = None  # None while there is no estimate
    used: int = 0  # satellites
    excluded: list[list[int]] = []  # as `survey` gives them
    fresh: bool = False  # the filter started at this epoch
    doubted: bool = False  # most satellites contradict the estimate


class Receiver:
    def __init__(self, config: GnssConfig, state: State | None = None) -> None:
        self.config = config
        self.state = state or State(blank_memory(), empty_table(), snapshot.NO_SIGHTINGS)
        self._rules = rules_of(config)
        self._static = config.profile == "static"
        self._enough = 1 if self._static else 4  # satellites, to do more than coast
        self._systems = sum(1 << SYSTEMS.index(letter) for letter in set(config.systems))
        self._air = self._make_air()

    def add_navigation(
        self, orbits: list[KeplerOrbit | GlonassOrbit], ionosphere: Iterable[Klobuchar]
    ) -> None:
        state, rank = self.state, _IONOSPHERE_PREFERENCE.index
        state.orbits = with_orbits(state.orbits, orbits, state.week * WEEK_S + state.tow)
        for model in ionosphere:
            if any(model.alpha) and (
                state.klobuchar is None or rank(model.system) <= rank(state.klobuchar.system)
            ):
                state.klobuchar = model
                self._air = self._make_air()

    def restart(self) -> None:
        """Forget all but the navigation data."""
        self.state = State(blank_memory(), self.state.orbits, snapshot.NO_SIGHTINGS, self.state.klobuchar)

    def step(self, epoch: Epoch) -> Step:
        state = self.state
        dt = (epoch.week - state.week) * WEEK_S + (epoch.tow - state.tow)
        notices: Notices = []
        step = None
        if state.running and 0 < dt <= _MAX_PREDICTION_S:
            step = self._advance(epoch, state.memory, dt, notices)
            if step is None:
                notices.append(("restart", "the estimate broke down: starting again from a snapshot fix"))
                state.memory = blank_memory()
            elif step.doubted and state.doubts + 1 >= _MAX_DOUBTS:
                step = self._recover(epoch, step)
        elif state.running and dt > 2 * state.interval_s > 0:  # not for a log that is merely sparse
            notices.append(("restart", f"no data for {dt:.0f} s: starting again from a snapshot fix"))
        step = step or self._start(epoch, notices)
        state.week, state.tow, state.interval_s = epoch.week, epoch.tow, dt if state.running else 0.0
        self._keep(step, dt)
        return step

    def _keep(self, step: Step, dt: float) -> None:
        state = self.state
        state.running = step.update is not None
        if step.update is None:
            return
        state.memory = step.update.memory
        stirred = state.still_steps >= _STILL_STEPS and not step.update.resting
        still = not (self._static or stirred) and step.update.still
        state.still_steps = state.still_steps + min(dt, 1.0) if still else 0.0
        state.doubts = state.doubts + 1 if step.doubted else 0
        state.coasted_s = 0.0 if step.fresh or step.used >= self._enough else state.coasted_s + dt
        if state.coasted_s > self.config.max_coast_s:
            state.running, step.update, step.used = False, None, 0
            step.status, step.reason = (
                "waiting",
                f"no fix for over {self.config.max_coast_s:g} s: {step.reason}",
            )
            step.notices.append(("lost", step.reason))

    def _make_air(self) -> Air:
        model, config = self.state.klobuchar, self.config
        coefficients = np.array(model.alpha + model.beta) if model else DEFAULT_KLOBUCHAR
        geomagnetic, mask = model is None or model.system != "C", math.radians(config.elevation_mask_deg)
        return Air(coefficients, geomagnetic, config.ionosphere, config.troposphere, mask)

    def _sky(self, epoch: Epoch, memory: Memory, x: float, y: float, z: float, clock: float) -> Sky:
        request = Request(epoch.week, float(epoch.tow), self._systems, x, y, z, clock)
        sky = sky_of(epoch, self.state.orbits, memory.tracks, request)
        if self.config.doppler_sign == "reversed" or (
            self.config.doppler_sign == "auto" and self.state.reversed_doppler
        ):
            sky.signals["measured"][:, DOPPLER] *= -1
        return sky

    def _advance(self, epoch: Epoch, memory: Memory, dt: float, notices: Notices) -> Step | None:
        """None if the arithmetic fails."""
        x, y, z, vx, vy, vz, clock, drift = memory.x[: DRIFT + 1].tolist()
        sky = self._sky(epoch, memory, x + vx * dt, y + vy * dt, z + vz * dt, clock + drift * dt)
        resting = dt > 0 and self.state.still_steps >= _STILL_STEPS
        result = update(memory, sky, self._air, self._rules, float(epoch.tow), float(dt), resting)
        if result.reversed:
            self.state.reversed_doppler = not self.state.reversed_doppler
            notices.append(("doppler_sign", _SIGN_NOTICES[self.state.reversed_doppler]))
        return None if math.isnan(result.effects[0]) else self._judge(result, sky, notices, fresh=dt == 0)

    def _judge(self, result: Update, sky: Sky, notices: Notices, fresh: bool) -> Step:
        excluded = result.excluded.tolist()
        status: Status = "adapted" if excluded or any(result.adopted) else "ok"
        step = Step(status, "", sky, notices, result, len(result.used), excluded, fresh)
        (kept, tested), (statistic, dof) = result.votes, result.kept_test
        # Any four satellites agree on some place, so among few, a bare majority proves nothing.
        step.doubted = tested - kept >= 2 and (2 * kept <= tested or kept <= 4)
        if step.doubted:
            step.status = "unreliable"
            step.reason = f"only {kept} of {tested} satellites agree with the estimate"
        elif step.used < self._enough:
            step.status, step.reason = "coasting", _why_too_few(sky, step.used)
        elif statistic > dof > 0 and statistic > chi2_critical(self.config.alpha**2, dof):
            step.status, step.reason = (
                "unreliable",
                "the residuals are too large, and no one observation is to blame",
            )
        elif result.expired:
            step.status, step.reason = "unreliable", "too few current ephemerides, so expired ones are used"
        return step

    def _start(self, epoch: Epoch, notices: Notices) -> Step:
        state = self.state
        sky = self._sky(epoch, state.memory, 0.0, 0.0, 0.0, 0.0)
        fix = snapshot.range_fix(sky, self._air, epoch.tow)
        if fix is None and not np.isfinite(sky.signals["measured"][:, CODE]).any():
            state.sightings = snapshot.with_sightings(state.sightings, sky, epoch.week * WEEK_S + epoch.tow)
            fix = snapshot.doppler_fix(state.sightings)
        step = fix and self._advance(epoch, started(state.memory, fix, self._static), 0.0, notices)
        if not step:
            return Step("waiting", _why_waiting(sky), sky, notices)
        if len(state.memory.groups) and not state.running:
            notices.append(("restart", "recovered from a snapshot fix"))
        state.sightings = snapshot.NO_SIGHTINGS
        return step

    def _recover(self, epoch: Epoch, step: Step) -> Step:
        """Start again if a fix from this epoch alone is sound, and contradicts the filter."""
        assert step.update is not None
        memory = step.update.memory
        if not step.update.ranged:
            self.state.memory = blank_memory()
            return self._start(epoch, [("restart", "the Dopplers contradict the estimate: starting again")])
        fix = snapshot.range_fix(self._sky(epoch, memory, 0.0, 0.0, 0.0, 0.0), self._air, epoch.tow)
        patient = self.state.doubts < _MAX_PATIENCE
        if fix is None or (patient and fix.redundancy <= fix.excluded):
            return step
        offset = fix.position - memory.x[:3]
        if (
            patient
            and offset @ np.linalg.solve(fix.covariance + memory.covariance[:3, :3], offset) < _DISAGREEMENT
        ):
            return step
        text = f"a snapshot fix {np.linalg.norm(offset):.0f} m away explains the data: starting again from it"
        return (
            self._advance(epoch, started(blank_memory(), fix, self._static), 0.0, [("restart", text)]) or step
        )


def _why_waiting(sky: Sky) -> str:
    usable = int(np.count_nonzero(snapshot.located(sky)))
    if usable and not np.isfinite(sky.signals["measured"][:, [CODE, DOPPLER]]).any():
        return "no usable signal: there is neither a pseudorange nor a Doppler"
    return _why_too_few(sky, usable) if usable < 4 else "the observations do not yet agree on a position"


def _why_too_few(sky: Sky, usable: int) -> str:
    if not len(sky.satellites):
        return "no observations"
    counts = np.bincount(sky.satellites["reason"]).tolist()
    causes = ", ".join(
        f"{REASONS[reason]}: {count}" for reason, count in enumerate(counts) if reason and count
    )
    return f"too few satellites: {usable} of {len(sky.satellites)} usable" + (
        f" ({causes})" if causes else ""
    )
