"""What each rule of the filter is worth on the recordings: `python -m benchmarks.ablation`.

A rule is switched off by the value of its constant. The loss is that of `benchmarks.refit`, in which 0.01 is
about 1% of h95. It takes about ten minutes.
"""

import statistics

from benchmarks.cases import OPEN_SKY, STREETS, figures_of, present, print_table
from benchmarks.refit import loss, with_value
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING

NEVER_LEARNED = 1e9  # as the weight of a prior
SWITCHED_OFF = {
    "displacement_noise": 0.0, "displacement_noise_reflected": 0.0, "turning_epochs": 0.0, "level_slope": 0.0,
    "doppler_delay_sigma_s": 1e-6, "structure_by_rate": 0.0, "combining_structure_m": 0.0,
    "range_error_lag_s": 1e-3, "multipath_lag_s": 1e-3, "orbit_rate_radps": 0.0,
    "excluded_error_share": 0.0, "own_error_share": 1e-6, "doppler_misfit_power": 0.0, "short_odds": 1.0,
    "short_discount": 0.0, "jump_margin_by_share": 0.0, "odds_by_share": 0.0,
    "open_sky_fading": 1.0, "seen_range_bias_m": 1e-6, "shared_wall_dop": 0.0, "shared_at_start": 0.0,
    "shared_unseen_m": 0.0, "settled_observations": 1e-3,
    "pace_learning.0": NEVER_LEARNED, "structure_learning.0": NEVER_LEARNED,
    "white_shape_learning.0": NEVER_LEARNED, "shape_learning.0": NEVER_LEARNED,
}  # fmt: skip


def main() -> None:
    before = {case: loss(figures_of(case)) for case in present(STREETS + OPEN_SKY)}

    def row(constant: str) -> list[str]:
        tuning = with_value(DEFAULT_TUNING, constant, SWITCHED_OFF[constant])
        changes = {case: loss(figures_of(case, tuning)) - before[case] for case in before}
        most = max(changes, key=changes.get)
        return [constant, f"{statistics.fmean(changes.values()):+.3f}", f"{changes[most]:+.3f} on {most}"]

    print_table("Switched off | Mean change of the loss | Largest", map(row, SWITCHED_OFF))


if __name__ == "__main__":
    main()
