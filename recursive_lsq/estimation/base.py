"""What an estimator and a sliding window have in common."""

import copy
from abc import ABC, abstractmethod
from typing import Self

from numpy.typing import ArrayLike

from recursive_lsq.estimation.information.groups import Group, Missing, group_of
from recursive_lsq.estimation.results.update import Update


class Recursive(ABC):
    """Takes observations one group at a time. All that it holds is immutable, so copies can share it."""

    _names: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    def update(
        self,
        design: ArrayLike,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        exclude: bool | int = False,
        missing: Missing = "raise",
    ) -> Update:
        """The measurement update with `E{observations} = design x`.

        With `exclude`, identified outliers are left out until the rest pass; a number is the most to leave.
        With `missing="skip"`, so are rows that hold NaN or None. Rows with a masked entry always are.
        """
        group, absent = group_of(design, observations, covariance, self._names, missing)
        return self._update(group, absent, exclude)

    def copy(self) -> Self:
        """An independent copy. It costs next to nothing, so try an update on one before you keep it."""
        return copy.copy(self)

    @abstractmethod
    def _update(self, group: Group, missing: tuple[int, ...], exclude: bool | int) -> Update: ...
