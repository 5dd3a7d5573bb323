"""Remedies and notes that several readers give in the same words."""

CONVERT = "convert the log to RINEX with RTKLIB's convbin"
BASE_ADVICE = "give this file as --base too, for RTK"
ONLY_CORRECTIONS = (
    "are corrections that the receiver got, and not its own raw measurements: "
    "have it log those too (on a u-blox, UBX-RXM-RAWX and SFRBX)"
)


def leap_seconds_note(count: int) -> str:
    return f"the data say that GPS time is {count} s ahead of UTC: this new leap second is used"
