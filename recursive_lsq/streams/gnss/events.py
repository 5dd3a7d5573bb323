"""What happened in the receiver filter, as events."""

from collections import Counter

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.corrections.sources import Notice
from recursive_lsq.gnss.filter.receiver import EpochResult
from recursive_lsq.gnss.integrity.exclusions import DRIFTING, OUTLIER, REFLECTED
from recursive_lsq.gnss.integrity.hypotheses import Hypotheses
from recursive_lsq.gnss.measurements.signals import PHASE, REASONS, USED
from recursive_lsq.streams.messages.outputs import Event, Solution

_CAUSES = {OUTLIER: "outlier", REFLECTED: "reflection", DRIFTING: "drift"}
_SYSTEM_NAMES = dict(
    zip(SYSTEMS, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC", "Low orbits"), strict=True)
)


def events_of(solution: Solution, result: EpochResult, excluded_before: list[str]) -> list[Event]:
    """An observation that stays excluded is reported once."""
    notices, filtered = result.notices, result.filtered
    if filtered and filtered.hypotheses.adopted and not result.fresh:
        notices = notices + _adopted(filtered.hypotheses)
    found = [
        Event(stream=solution.stream, epoch=solution.epoch, kind=kind, message=text) for kind, text in notices
    ]
    if filtered is None or not solution.excluded:
        return found
    by_cause: dict[str, list[str]] = {}
    for name, exclusion in zip(solution.excluded, filtered.usage.exclusions, strict=True):
        if name not in excluded_before:
            by_cause.setdefault(
                "slip" if exclusion.measure == PHASE else _CAUSES[exclusion.cause], []
            ).append(name)
    return found + [_exclusion(solution, cause, names) for cause, names in by_cause.items()]


def system_notices(result: EpochResult, unused_before: str) -> tuple[list[Notice], str]:
    """Name each system that is seen and not used, once, and again when it is used.

    Returns their letters too.
    """
    satellites = result.sky.satellites
    reasons: dict[str, list[int]] = {}
    for system, reason in zip(
        (satellites["sat"] // SYSTEM_STRIDE).tolist(), satellites["reason"].tolist(), strict=True
    ):
        reasons.setdefault(SYSTEMS[system], []).append(reason)
    notices = []
    unused = set(unused_before)
    for letter, own in reasons.items():
        if USED in own and letter in unused:
            unused.remove(letter)
            notices.append(Notice("system_used", f"{_SYSTEM_NAMES[letter]} is used now"))
        elif USED not in own and letter not in unused:
            unused.add(letter)
            cause = REASONS[Counter(own).most_common(1)[0][0]]
            notices.append(Notice("unused_system", f"{_SYSTEM_NAMES[letter]} is seen and not used: {cause}"))
    return notices, "".join(sorted(unused))


def _adopted(hypotheses: Hypotheses) -> list[Notice]:
    notices = []
    if jump := hypotheses.clock_jump_m:
        milliseconds = jump / SPEED_OF_LIGHT_MPS * 1e3
        notices.append(
            Notice("clock_jump", f"the receiver's clock jumped by {jump:.1f} m ({milliseconds:.3g} ms)")
        )
    if jump := hypotheses.drift_jump_mps:
        notices.append(Notice("frequency_jump", f"the receiver's clock drift jumped by {jump:.2f} m/s"))
    if size := hypotheses.manoeuvre_mps2:
        notices.append(Notice("manoeuvre", f"the receiver manoeuvred by about {size:.1f} m/s²"))
    if hypotheses.all_slipped:
        notices.append(Notice("cycle_slip", "the phases no longer fit: all ambiguities start afresh"))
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
        event.kind = "cycle_slip"
        event.message = f"cycle slip in {listed}"
    elif cause == "drift":
        event.kind = "drift"
        event.message = f"set aside {listed}: drifting away from the other satellites"
    elif cause == "reflection":
        event.hypothesis = "reflection"
        event.message = f"excluded {listed}: too long and weak, like a reflection"
    else:
        event.hypothesis = "several" if len({name.split()[0] for name in names}) > 1 else "single"
    return event
