"""The satellites' signal biases from files, and those that hold at an epoch."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled.records import Table, table_of, zeroed
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.gnss.precise.products import CODE_BIAS_LIFE_S, SignalBiases
from recursive_lsq.gnss.precise.rows import EARLY_S, AppliedBias
from recursive_lsq.gnss.precise.samples import product_id

BiasStore = dict[str, tuple[SignalBiases, ...]]  # by satellite; replaced, never changed

MAX_PERIODS = 128  # of one satellite
# Sigmas (m) of a code bias.
_GIVEN_SIGMA_M = 0.1  # receivers of different makes see it differently
_OLD_SIGMA_M = 0.2
_SIBLING_SIGMA_M = 0.3  # it is that of another signal in the band


def with_biases(store: BiasStore, added: Sequence[SignalBiases], now: float | None) -> BiasStore:
    """The store with these periods, less those that ended before `now` and have been succeeded."""
    if not added:
        return store
    grouped: dict[str, dict[tuple[float, float, str], SignalBiases]] = {}
    for biases in added:
        if biases.sat not in grouped:
            grouped[biases.sat] = {_key(each): each for each in store.get(biases.sat, ())}
        grouped[biases.sat][_key(biases)] = biases
    store = dict(store)
    for sat, by_key in grouped.items():
        periods = [by_key[key] for key in sorted(by_key)]
        if now is not None:
            begun = min(now, max(each.valid_from_s for each in added))
            last_code = [each for each in periods if each.code_m and each.valid_from_s <= begun][-1:]
            periods = [each for each in periods if each.valid_until_s >= begun or each in last_code]
        store[sat] = tuple(periods[-MAX_PERIODS:])
    return store


def _key(biases: SignalBiases) -> tuple[float, float, str]:
    return biases.valid_from_s, biases.valid_until_s, biases.product


class CurrentBiases:
    """The biases of a store at one time, which stay the same from `start` to `end`."""

    def __init__(self, store: BiasStore, time: float) -> None:
        self.store = store
        self._time = time + EARLY_S
        changes = [
            change
            for periods in store.values()
            for each in periods
            for change in (each.valid_from_s, each.valid_until_s, each.valid_until_s + CODE_BIAS_LIFE_S)
        ]
        self.start = max((change for change in changes if change <= self._time), default=-math.inf) - EARLY_S
        self.end = min((change for change in changes if change > self._time), default=math.inf) - EARLY_S
        self._row = functools.lru_cache(maxsize=4096)(self._find_row)
        self._latest = b"", zeroed(AppliedBias, 0)

    def rows(self, sats: NDArray[np.int32], signals: NDArray[np.int16]) -> Table[AppliedBias]:
        """A row for each satellite and signal. It must not be changed."""
        if not (self.store and len(sats)):
            return zeroed(AppliedBias, len(sats))
        key, latest = sats.tobytes() + signals.tobytes(), self._latest
        if key != latest[0]:
            rows = table_of(*map(self._row, sats.tolist(), signals.tolist()))
            latest = self._latest = key, rows
        return latest[1]

    def periods(self, sat: int) -> list[SignalBiases]:
        """Those of one product that hold now or, failing any, the last that had code biases."""
        begun = [each for each in self.store.get(satellite_name(sat), ()) if each.valid_from_s <= self._time]
        if valid := [each for each in begun if self._time < each.valid_until_s]:
            best = max(valid, key=lambda each: (bool(each.phase_m), _key(each)))
            return [each for each in valid if each.product == best.product]
        return [e for e in begun if e.code_m and self._time < e.valid_until_s + CODE_BIAS_LIFE_S][-1:]

    def _find_row(self, sat: int, signal: int) -> AppliedBias:
        if not (periods := self.periods(sat)):
            return AppliedBias()
        first, name = periods[0], signal_name(signal)
        old = first.valid_until_s <= self._time
        codes = {key: value for each in periods for key, value in each.code_m.items()}
        phases = {} if old else {key: value for each in periods for key, value in each.phase_m.items()}
        code, phase = _of_band(codes, name), _of_band(phases, name)
        sigma = _SIBLING_SIGMA_M if name not in codes else _OLD_SIGMA_M if old else _GIVEN_SIGMA_M
        series = 0 if phase is None else product_id(first.product)
        return AppliedBias(
            code_m=code or 0.0,
            phase_m=phase or 0.0,
            code_sigma_m=sigma,
            phase_series=series,
            has_code=code is not None,
            integer=bool(series),
            code_with_antennas=first.antennas_applied,
            phase_without_antennas=phase is not None and not first.antennas_applied,
        )


def _of_band(biases: dict[str, float], signal: str) -> float | None:
    """The signal's own bias, or else that of another in its band."""
    siblings = (biases[name] for name in sorted(biases) if name[0] == signal[0])
    return biases.get(signal, next(siblings, None))
