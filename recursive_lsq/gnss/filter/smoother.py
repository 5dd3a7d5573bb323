"""The backward pass over a receiver's epochs.

A covariance with every state is up to 1 MB, so none is kept. The recording holds the input and an occasional
checkpoint, and the pass filters each stretch again on its way back.
"""

import math
from collections.abc import Callable, Iterator

from recursive_lsq.compiled.records import copied
from recursive_lsq.estimation.covariance.prediction import Transition
from recursive_lsq.estimation.covariance.smoother import smooth
from recursive_lsq.gnss.filter.epoch import FilteredEpoch
from recursive_lsq.gnss.filter.position import Position, position_of
from recursive_lsq.gnss.filter.receiver import EpochResult, Receiver, ReceiverState
from recursive_lsq.gnss.states.layout import DISPLACEMENT, POSITION, Estimates
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import MEAN_RANGE_BIAS

# One input: an epoch, which gives a result, or anything else that a receiver is told.
Input = Callable[[Receiver], EpochResult | None]

_STRETCH = 128  # inputs between checkpoints


class ForwardPass:
    def __init__(self) -> None:
        self._stretches: list[tuple[ReceiverState, list[Input]]] = []

    def note(self, receiver: Receiver, given: Input) -> None:
        """Call this before the receiver gets the input."""
        if not self._stretches or len(self._stretches[-1][1]) == _STRETCH:
            self._stretches.append((receiver.state.checkpoint(), []))
        self._stretches[-1][1].append(given)

    def forget_last(self) -> None:
        """The last input was refused."""
        self._stretches[-1][1].pop()

    def backwards(self, receiver: Receiver) -> Iterator[Position | None]:
        """The smoothed position at each epoch, from the last to the first; None where there was no
        estimate."""
        settings = receiver.settings
        memory_s = settings.tuning.range_bias_learning[1]
        later: tuple[EpochResult, Estimates] | None = None
        bias_m = reflected_share = 0.0
        for state, inputs in reversed(self._stretches):
            again = Receiver(settings.config, state.checkpoint(), settings.tuning)
            results = [result for given in inputs if (result := given(again))]
            for result in reversed(results):
                if result.filtered is None:
                    later = None
                    yield None
                    continue
                estimates, levels = result.filtered.state.estimates, copied(result.filtered.state.levels)
                if later and later[0].filtered and not later[0].fresh:
                    conditions = later[0].filtered.data.conditions[0]
                    reflected_share *= math.exp(-conditions.dt / settings.tuning.smoothing_foresight_s)
                    reflected_share = max(reflected_share, conditions.reflected_doppler_share)
                    transition = _with_hindsight(later[0].filtered, reflected_share, settings.tuning)
                    x, covariance = smooth(
                        estimates.x, estimates.covariance, transition, later[1].x, later[1].covariance
                    )
                    estimates = Estimates(estimates.states, x, covariance)
                    # The position now rests on later ranges too, and so shares their reflections.
                    bias_m *= math.exp(-conditions.dt / memory_s)
                    levels["value"][MEAN_RANGE_BIAS] = max(levels["value"][MEAN_RANGE_BIAS], bias_m)
                later, bias_m = (result, estimates), levels["value"][MEAN_RANGE_BIAS]
                smoothed = result.filtered.state._replace(estimates=estimates, levels=levels)
                yield position_of(result.filtered._replace(state=smoothed), settings)


def _with_hindsight(epoch: FilteredEpoch, reflected_share: float, tuning: Tuning) -> Transition:
    """The epoch's transition, with more noise in the position if Dopplers are reflected then or soon."""
    conditions, verdicts = epoch.data.conditions[0], epoch.updated.verdicts
    coasting = not verdicts.doppler.kept + verdicts.phase.kept
    *_, acceleration_psd = conditions.dynamics  # zero in the static profile
    if coasting or conditions.resting or not acceleration_psd:
        return epoch.transition
    scale = tuning.smoothing_noise_reflected * reflected_share**2 * max(1.0, 1 / conditions.dt)
    scale *= conditions.street_weight  # under open sky, that share is chance
    position, displacement = slice(POSITION, POSITION + 3), slice(DISPLACEMENT, DISPLACEMENT + 3)
    noise = epoch.transition.shared_noise.copy()
    noise[position, position] += scale * epoch.state.estimates.covariance[displacement, displacement]
    return epoch.transition._replace(shared_noise=noise)
