"""Satellite states and signal biases from a correction stream, in the form that files give them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.compiled.records import Table, zeroed
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.broadcast import SCRATCH
from recursive_lsq.gnss.precise.rows import (
    BROADCAST_PHASE_CENTRE,
    CENTRE_OF_MASS,
    FILES,
    FIRST_PHASE_CENTRE,
    STREAM,
    AppliedBias,
    PreciseSatellite,
)
from recursive_lsq.gnss.precise.samples import product_id
from recursive_lsq.gnss.precise.ssr import CorrectionStore
from recursive_lsq.gnss.precise.ssr_states import CorrectedOrbits, corrected_state

# What fresh corrections leave in a range.
_SIGMA_M = np.array([{"G": 0.03, "E": 0.03}.get(letter, 0.15) for letter in SYSTEMS])
_HAS_SIGMA_M = 0.1  # its network has few stations
_CLOCK_WALK_M2PS = 2e-5
_DRIFT_MPS = 5e-4
# A real-time clock follows the phase, and keeps an offset that shows in the code alone. For HAS, the range's
# own sigma holds a part of it.
_CODE_BIAS_SIGMA_M, _HAS_CODE_BIAS_SIGMA_M = 0.5, 0.2


def add_streamed_states(
    satellites: Table[PreciseSatellite], corrected: CorrectedOrbits, sources: dict[str, str], week: int
) -> None:
    """Fill the satellites of each system that files do not cover: the two clock datums must not mix."""
    products = np.array([product_id(sources[each]) if each in sources else 0 for each in SYSTEMS], np.uint32)
    from_has = _from_has(sources)
    _fill(satellites, corrected.corrections, corrected.orbits, products, from_has, week, np.empty(SCRATCH))


def _from_has(sources: dict[str, str]) -> NDArray[np.bool_]:
    """For each system, whether Galileo's High Accuracy Service corrects it."""
    return np.array(["HAS" in sources.get(letter, "") for letter in SYSTEMS])


@kernel
def _fill(
    satellites: Table[PreciseSatellite],
    corrections: Any,
    orbits: Any,
    products: Any,
    from_has: Any,
    week: int,
    scratch: Any,
) -> None:
    for k in range(len(satellites)):
        if satellites[k].origin == FILES:
            products[satellites[k].sat // SYSTEM_STRIDE] = 0
    for k in range(len(satellites)):
        system = satellites[k].sat // SYSTEM_STRIDE
        for row in range(len(corrections)):
            if corrections[row].sat == satellites[k].sat and products[system]:
                _correct(satellites[k], corrections[row], orbits[row], from_has[system], week, scratch)
                satellites[k].product = satellites[k].orbit_product = products[system]


@leaf
def _correct(
    satellite: PreciseSatellite, correction: Any, orbit: Any, has: bool, week: int, scratch: Any
) -> None:
    tow = satellite.transmit_tow
    for _ in range(2):
        corrected_state(correction, orbit, week, tow, satellite.state, scratch)
        tow = satellite.transmit_tow - satellite.state[6] / SPEED_OF_LIGHT_MPS
    age = max((week * WEEK_S - correction.time) + tow, 0.0)
    fresh = max(_HAS_SIGMA_M if has else _SIGMA_M[satellite.sat // SYSTEM_STRIDE], correction.ura_m)
    satellite.sigma_m = math.sqrt(fresh * fresh + _CLOCK_WALK_M2PS * age + (_DRIFT_MPS * age) ** 2)
    satellite.origin = STREAM
    if correction.centre_of_mass:
        satellite.point = CENTRE_OF_MASS
    else:
        satellite.point = BROADCAST_PHASE_CENTRE if has else FIRST_PHASE_CENTRE


def streamed_biases(
    store: CorrectionStore, sats: NDArray[np.int32], signals: NDArray[np.int16]
) -> Table[AppliedBias]:
    """A row for each satellite and signal. A stream's biases are added to the observation."""
    given = store.biases(sats, signals)
    rows = zeroed(AppliedBias, len(given))
    rows["code_m"][:], rows["phase_m"][:] = -given["code_m"], -given["phase_m"]
    from_has = _from_has(store.sources)[sats // SYSTEM_STRIDE]
    rows["code_sigma_m"][:] = np.where(from_has, _HAS_CODE_BIAS_SIGMA_M, _CODE_BIAS_SIGMA_M)
    rows["has_code"][:] = given["has_code"]
    # Wide lanes are whole numbers only if code and phase get the same antenna offsets.
    rows["code_with_antennas"][:] = given["has_phase"]
    rows["integer"][:] = given["integer"]
    rows["phase_series"][:] = given["has_phase"] * (1 + given["integer"] + 2 * given["discontinuity"])
    return rows
