"""What the filter carries from one epoch to the next, and what it is set up with."""

import functools
import math
from typing import NamedTuple, Self

from recursive_lsq.compiled.records import Floats, Integers, Table, copied, table_of
from recursive_lsq.estimation.distributions import chi2_critical, normal_critical
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.signals import SYSTEMS
from recursive_lsq.gnss.filter.model import FilterModel, model_for
from recursive_lsq.gnss.integrity.hypotheses import CriticalValues
from recursive_lsq.gnss.measurements.kinds import OBSERVATION_KINDS
from recursive_lsq.gnss.measurements.signals import SignalGroup
from recursive_lsq.gnss.models.ionosphere import DEFAULT_KLOBUCHAR
from recursive_lsq.gnss.models.ranges import AtmosphereOptions
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.gnss.states.blocks import ANY_SOURCE, STATE_BLOCKS
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Dynamics, Tuning
from recursive_lsq.gnss.stochastic.variance_components import LearningRule, Level, learning_rules

_NO_MOTION = (0.0, 0.0, 1.0, 0.0)


class FilterState(NamedTuple):
    """No array in it is ever changed."""

    estimates: Estimates
    groups: Table[SignalGroup]  # the first is the reference, whose bias is part of the clock
    history: Table[SatelliteHistory]
    levels: Table[Level]

    def holding(self, ambiguities: Integers, values_m: Floats) -> Self:
        """The state with the whole cycles of these ambiguities held, and of no others."""
        states = copied(self.estimates.states)
        states["held"][:] = False
        states["held"][ambiguities] = True
        states["held_m"][ambiguities] = values_m
        return self._replace(estimates=self.estimates._replace(states=states))


class FilterSettings(NamedTuple):
    """The config and the tuning, in the forms that each epoch needs."""

    config: GnssConfig
    tuning: Tuning
    tuning_table: Table[Tuning]
    rules: Table[LearningRule]
    static: bool
    dynamics: Dynamics
    critical: CriticalValues
    systems: int  # a bit for each
    models: dict[int, FilterModel]  # by source of corrections


@functools.lru_cache(maxsize=64)
def settings_of(config: GnssConfig, tuning: Tuning) -> FilterSettings:
    return FilterSettings(
        config=config,
        tuning=tuning,
        tuning_table=table_of(tuning),
        rules=learning_rules(tuning, config.profile == "static"),
        static=config.profile == "static",
        dynamics={"static": _NO_MOTION, "pedestrian": tuning.pedestrian, "vehicle": tuning.vehicle}[
            config.profile
        ],
        critical=CriticalValues(normal_critical(config.alpha), chi2_critical(config.alpha, 3)),
        systems=sum(1 << SYSTEMS.index(letter) for letter in set(config.systems)),
        models={source: model_for(source, STATE_BLOCKS, OBSERVATION_KINDS) for source in ANY_SOURCE},
    )


def atmosphere_of(config: GnssConfig, model: Klobuchar | None) -> AtmosphereOptions:
    return AtmosphereOptions(
        klobuchar=model.alpha + model.beta if model else DEFAULT_KLOBUCHAR,
        geomagnetic=model is None or model.system != "C",
        ionosphere=config.ionosphere,
        troposphere=config.troposphere,
        mask_rad=math.radians(config.elevation_mask_deg),
    )
