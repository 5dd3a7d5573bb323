"""Notes for the user on which products cover what, and what stands in where none do."""

from collections.abc import Iterator

from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS, satellite_id, satellite_name
from recursive_lsq.gnss.precise.biases import CurrentBiases
from recursive_lsq.gnss.precise.products import Antenna, antenna_key
from recursive_lsq.gnss.precise.rows import BROADCAST_PHASE_CENTRE, FILES, UNCOVERED
from recursive_lsq.gnss.precise.state import SourceState

NOTED_FIELDS = "sat", "origin", "product", "orbit_product", "point"  # of PreciseSatellite

_SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC")
_SETTLING_S = 120.0  # a stream brings its systems one by one, and their ephemerides take as long


def receiver_note(name: str, key: str | None) -> str | None:
    """What to say of a receiver's antenna that is served by the calibration with this key, or by none."""
    own = antenna_key(name)
    if not own:
        return "the receiver's antenna is not named (--antenna), so positions are those of its phase centre"
    if key is None:
        return (
            f"no ANTEX calibration of antenna {own!r} was given, so positions are those of its phase centre"
        )
    return (
        None if key == own else f"antenna {own!r} has no calibration with its radome: that of {key!r} is used"
    )


def system_notes(
    satellites: list[tuple[int, ...]],
    state: SourceState,
    biases: CurrentBiases,
    antennas: dict[str, Antenna],
    streams: dict[str, str],
) -> Iterator[str]:
    """What covers each system among these rows of NOTED_FIELDS. `streams` names the sources by system."""
    systems: dict[int, list[tuple[int, ...]]] = {}
    for row in satellites:
        systems.setdefault(row[0] // SYSTEM_STRIDE, []).extend([row] * (row[1] != UNCOVERED))
    for system, covered in sorted(systems.items()):
        name = _SYSTEM_NAMES[system]
        if not covered:
            if has_settled(state) and not any(note.startswith(f"{name}: ") for note in state.notes_told):
                yield f"{name}: no precise orbits and clocks"
            continue
        _, origin, product, orbit_product, point = covered[0]
        if origin == FILES:
            orbits, clocks = (state.product_names.get(each, "a file") for each in (orbit_product, product))
            yield f"{name}: orbits from {orbits}, clocks from {clocks}, {_bias_text(biases, system)}"
        else:
            yield f"{name}: corrections from {streams[SYSTEMS[system]]}"
        calibrated = [antennas[each] for row in covered if (each := satellite_name(row[0])) in antennas]
        if point != BROADCAST_PHASE_CENTRE and len(calibrated) < len(covered):
            yield f"{name}: satellites without an ANTEX calibration count for less; give a current igs20.atx"
        if origin == FILES and calibrated and models_differ(state.antenna_model, calibrated[0].model):
            yield f"the orbits were computed with antenna model {state.antenna_model}, which the ANTEX is not"


def has_settled(state: SourceState) -> bool:
    """Whether a system that is still not covered is worth a note."""
    return (
        state.now is not None
        and state.first_covered is not None
        and state.now >= state.first_covered + _SETTLING_S
    )


def models_differ(first: str, second: str) -> bool:
    """Whether two names such as IGS20_2401 are of different IGS antenna models, whatever their weeks."""
    return first.startswith("IGS") and second.startswith("IGS") and first[:5] != second[:5]


def _bias_text(biases: CurrentBiases, system: int) -> str:
    sats = (satellite_id(name) for name in sorted(biases.store) if name[0] == SYSTEMS[system])
    periods = next((found for sat in sats if (found := biases.periods(sat))), None)
    if not periods:
        return "broadcast group delays"
    kinds = ["code"] * any(each.code_m for each in periods) + ["phase"] * any(
        each.phase_m for each in periods
    )
    return f"{' and '.join(kinds)} biases from {periods[0].product}"
