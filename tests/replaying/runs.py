"""A replay with its warnings, and its distance from the truth."""

import warnings

import numpy as np

import recursive_lsq

SOUND = ("ok", "adapted")


def replay(*paths):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return recursive_lsq.replay(paths), " | ".join(str(each.message) for each in caught)


def horizontal_errors_m(frame, point_m):
    errors = frame[["x_m", "y_m", "z_m"]].to_numpy(float) - point_m
    return np.linalg.norm(np.cross(errors, point_m / np.linalg.norm(point_m)), axis=1)
