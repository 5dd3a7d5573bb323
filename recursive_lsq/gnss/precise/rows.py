"""The records that pass between the steps of `PreciseSource.corrections`, and the one that it returns."""

from recursive_lsq.compiled import leaf, record_type
from recursive_lsq.gnss.core.signals import LOW_ORBIT, SYSTEM_STRIDE

# What precise products say of one observation. With ρ the distance from the antenna's tide-free reference
# point to `state`, and leaving out the atmosphere and the receiver's clock and biases:
#     pseudorange = ρ - clock + code_m
#     phase * wavelength = ρ - clock + phase_m + ambiguity
CORRECTION = record_type(
    [
        # ECEF position and velocity at transmission, in the frame of that instant; clock (m) and drift (m/s).
        ("state", "<f8", (8,)),
        ("code_m", "<f8"),
        ("phase_m", "<f8"),
        ("code_bias_sigma_m", "<f8"),
        ("range_sigma_m", "<f8"),  # of orbit and clock along the line of sight
        ("range_step_m", "<f8"),  # the jump of the modelled range since the last epoch, at a new product
        ("phase_walk_m2ps", "<f8"),  # how fast this signal's phase drifts from the clock's signals
        ("covered", "?"),  # if not, the whole row is zero
        ("integer", "?"),  # ambiguities differ between satellites by whole cycles
        ("phase_break", "?"),  # the ambiguity has changed by an unknown amount
        ("attitude_known", "?"),
        ("padding", "<i4"),
    ]
)

UNCOVERED, FILES, STREAM = range(3)  # where a satellite's state comes from
CENTRE_OF_MASS, FIRST_PHASE_CENTRE, BROADCAST_PHASE_CENTRE = range(3)  # the point whose state it is

# One satellite in one epoch.
SATELLITE = record_type(
    [
        ("state", "<f8", (8,)),
        ("transmit_tow", "<f8"),  # by the satellite's own clock
        ("sigma_m", "<f8"),
        ("step_m", "<f8"),
        ("sat", "<i4"),
        ("origin", "<i4"),
        ("product", "<u4"),  # of the clock
        ("orbit_product", "<u4"),
        ("point", "<i4"),
        ("broken", "<i4"),  # its clock's datum has changed by an unknown amount
    ]
)

# A satellite's latest covered epoch, in the row `slot_of(sat)`.
HISTORY = record_type(
    [
        ("time", "<f8"),
        ("wind_up_cycles", "<f8"),
        ("product", "<u4"),
        ("origin", "<i2"),
        ("turn_in_doubt", "<i2"),  # it has yawed, and may have done so the other way round
    ]
)

# What products say of one signal's biases, with the sign that adds them to the modelled range.
SIGNAL_BIAS = record_type(
    [
        ("code_m", "<f8"),
        ("phase_m", "<f8"),
        ("code_sigma_m", "<f8"),
        ("phase_series", "<u4"),  # 0 without a phase bias; a change starts a new ambiguity
        ("has_code", "?"),
        ("integer", "?"),
        ("code_with_antennas", "?"),  # the frequency's own antenna offset goes with the bias
        ("phase_without_antennas", "?"),  # the phase bias contains the offset's part that is its own
    ]
)

SLOTS_A_SYSTEM = 100
SLOTS = LOW_ORBIT * SLOTS_A_SYSTEM
# A signal that arrives on a sample's second left a little before it. That sample's product serves it.
EARLY_S = 0.5


@leaf
def slot_of(sat: int) -> int:
    """A satellite's row in tables of all satellites, or -1 for one that no product can name."""
    system, number = divmod(sat, SYSTEM_STRIDE)
    return system * SLOTS_A_SYSTEM + number if 0 <= system < LOW_ORBIT and number < SLOTS_A_SYSTEM else -1
