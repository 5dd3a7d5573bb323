"""How far the receiver stands among walls, as its outliers show. Under an open sky all of this is zero."""

from typing import NamedTuple

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, PHASE
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    CARRIER,
    MEAN_RANGE_BIAS,
    MEAN_W_FOURTH,
    MEAN_W_SQUARE,
    NORMAL_W_FOURTH,
    NORMAL_W_SQUARE,
    OUTLIER_SHARE,
    REFLECTED_DOPPLER_SHARE,
    Level,
    has_ranged,
)


class Surroundings(NamedTuple):
    outlier_shares: tuple[float, float, float, float]  # by kind, beyond chance
    nlos_weight: float  # from 0 to 1: how far reflected signals are to be reckoned with
    street_weight: float  # likewise, how far they are the rule: a few outliers do not make a street
    reflected_doppler_share: float
    mean_range_bias_m: float
    # By kind: the excess kurtosis of w. In a street it counts as zero, since the tails are then reflections.
    excess_kurtosis: tuple[float, float, float, float]


@writer
def surroundings_of(levels: Table[Level], tuning: Table[Tuning]) -> Surroundings:
    chance = tuning[0].chance_outlier_share
    switch = tuning[0].nlos_switch
    shares = (
        switch * max(levels[OUTLIER_SHARE + CODE].value - chance, 0.0),
        switch * max(levels[OUTLIER_SHARE + DOPPLER].value - chance, 0.0),
        switch * max(levels[OUTLIER_SHARE + PHASE].value - chance, 0.0),
        switch * max(levels[OUTLIER_SHARE + CARRIER].value - chance, 0.0),
    )
    # A kind that the stream does not have keeps its prior share, which says nothing.
    has_doppler = levels[OUTLIER_SHARE + DOPPLER].redundancy > 0
    worst = max(
        shares[CODE] if has_ranged(levels) or not has_doppler else 0.0,
        shares[DOPPLER] if has_doppler else 0.0,
    )
    # A reflection that lasts becomes a state, and is then no outlier. It still makes its range long.
    bias = switch * max(levels[MEAN_RANGE_BIAS].value, 0.0)
    by_bias = max(bias - tuning[0].open_sky_range_bias_m, 0.0) / (bias + tuning[0].street_range_bias_m)
    street_weight = max(worst / (worst + tuning[0].street_outlier_share), by_bias)
    open_sky = (1 - street_weight) ** 2
    return Surroundings(
        outlier_shares=shares,
        nlos_weight=max(worst / (worst + chance), by_bias),
        street_weight=street_weight,
        reflected_doppler_share=switch * levels[REFLECTED_DOPPLER_SHARE].value,
        mean_range_bias_m=bias,
        excess_kurtosis=(
            open_sky * _excess_kurtosis(levels, CODE, tuning[0]),
            open_sky * _excess_kurtosis(levels, DOPPLER, tuning[0]),
            open_sky * _excess_kurtosis(levels, PHASE, tuning[0]),
            open_sky * _excess_kurtosis(levels, CARRIER, tuning[0]),
        ),
    )


@leaf
def _excess_kurtosis(levels: Table[Level], kind: int, tuning: Tuning) -> float:
    kurtosis = levels[MEAN_W_FOURTH + kind].value / levels[MEAN_W_SQUARE + kind].value ** 2
    excess = kurtosis - NORMAL_W_FOURTH / NORMAL_W_SQUARE**2 - tuning.chance_kurtosis
    return min(max(tuning.kurtosis_gain * excess, 0.0), tuning.max_excess_kurtosis)
