"""Settings of a linear stream: the `[linear]` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.linear import MAX_ROWS, Constraints, Matrix, Names, Prior, ProcessNoise

MAX_WINDOW = 100_000  # epochs
MAX_TEST_WINDOW = 1000  # epochs

_Probability = Annotated[float, Meta(gt=0, lt=1)]


class LinearConfig(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    alpha: Annotated[_Probability, Meta(description="False-alarm rate of each test")] = 0.001
    power: Annotated[_Probability, Meta(description="Chance of finding a minimal detectable bias")] = 0.8
    test_window: Annotated[
        int, Meta(ge=1, le=MAX_TEST_WINDOW, description="Epochs summed in `window_test`")
    ] = 10
    exclude: Annotated[bool, Meta(description="Leave out identified outliers until an epoch passes")] = False
    max_exclusions: Annotated[int, Meta(ge=1, le=MAX_ROWS, description="Most rows left out an epoch")] = 50
    estimated: Annotated[
        bool, Meta(description="The variances are only relative: test with the estimated variance factor")
    ] = False
    missing: Annotated[
        Literal["raise", "skip"], Meta(description="Refuse a message with a null in `y`, or skip those rows")
    ] = "raise"
    forgetting: Annotated[
        float, Meta(gt=0, le=1, description="Factor on the weight of the past, at each epoch")
    ] = 1.0
    window: Annotated[
        int, Meta(ge=0, le=MAX_WINDOW, description="Estimate from this many latest epochs; 0 is all")
    ] = 0
    # These stand in where a message gives none.
    names: Names | None = None
    transition: Matrix | None = None
    process_noise: ProcessNoise | None = None
    prior: Prior | None = None
    # These hold at every epoch, beside a message's own.
    constraints: Constraints | None = None

    @property
    def counts_epochs(self) -> bool:
        """Whether an epoch without observations changes the estimate."""
        moving = self.transition is not None or self.process_noise is not None
        return moving or self.forgetting < 1 or self.window > 0

    def __post_init__(self) -> None:
        if self.power <= self.alpha:
            raise InputError(f"power ({self.power}) must be above alpha ({self.alpha})")
        moving = self.transition is not None or self.process_noise is not None
        if self.window and (moving or self.forgetting < 1):
            raise InputError(
                "window is for constant states: use it without forgetting, transition and process_noise"
            )
