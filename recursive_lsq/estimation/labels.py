"""pandas labels: where they say which entry is which, they win over the order. pandas is never imported."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from recursive_lsq.errors import InputError

Labels = Sequence[Hashable]

_PLAIN = (np.ndarray, list, float, int, tuple, type(None))
_REMEDY = "Relabel it, or pass .to_numpy() to go by position"


def is_labelled(value: Any) -> bool:
    """Whether this is a Series or a DataFrame."""
    return type(value) not in _PLAIN and hasattr(value, "iloc")


def by_state(value: Any, name: str, names: Labels, axes: Sequence[int] = (0, 1)) -> Any:
    """`value`, with those of its `axes` in the order of the states. A Series has only its one axis."""
    return _aligned(value, name, names, axes, "the states", lenient=True) if is_labelled(value) else value


def by_observation(value: Any, name: str, rows: Labels | None, axes: Sequence[int] = (0, 1)) -> Any:
    """As `by_state`, for the labels of the observations, if they have any."""
    if rows is None or not is_labelled(value):
        return value
    return _aligned(value, name, rows, axes, "the observations", lenient=False)


def row_labels(value: Any) -> Labels | None:
    return list(value.index) if is_labelled(value) else None


def aligned_group(design: Any, observations: Any, covariance: Any, names: Labels) -> tuple[Any, Any, Any]:
    """Observation equations with their columns in the states' order, and their rows in the design's."""
    rows = row_labels(observations)
    if is_labelled(design) and (design.ndim == 2 or len(names) == 1):
        rows = row_labels(design)
        design = by_state(design, "design", names, (1,)) if design.ndim == 2 else design
    elif is_labelled(design):
        design = by_state(design, "design", names)
    elif rows is not None and set(rows) == set(names) and rows != list(names):
        raise InputError(
            f"observations is labelled with the states' names in another order ({_listed(rows)}), and the "
            "rows of design have no labels. Label both, or pass .to_numpy() to go by position"
        )
    observations = by_observation(observations, "observations", rows, (0,))
    return design, observations, by_observation(covariance, "covariance", rows)


def _aligned(value: Any, name: str, wanted: Labels, axes: Sequence[int], what: str, lenient: bool) -> Any:
    """Labels that have nothing to do with `wanted` leave the order to decide."""
    places = {label: place for place, label in enumerate(wanted)}
    for axis in axes if value.ndim == 2 else (0,):
        given = list(value.axes[axis])
        if given == list(wanted) or len(given) != len(wanted) or places.keys().isdisjoint(given):
            continue
        if len(places) == len(wanted) and set(given) == places.keys():
            value = value.take(np.argsort([places[label] for label in given]), axis=axis)
            continue
        in_place = all(places.get(label, place) == place for place, label in enumerate(given))
        unnamed = list(wanted) == [f"x{i}" for i in range(len(wanted))]
        if not (lenient and (in_place or unnamed)):
            raise InputError(
                f"{name} is labelled {_listed(given)}, but {what} are {_listed(wanted)}. {_REMEDY}"
            )
    return value


def _listed(labels: Labels, shown: int = 6) -> str:
    return ", ".join(map(str, labels[:shown])) + (", ..." if len(labels) > shown else "")
