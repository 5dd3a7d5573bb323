"""Covariances of ambiguities for the tests and the benchmark."""

import numpy as np

WAVELENGTHS_M = (0.1903, 0.2442, 0.2548)


def double_differences(random, satellites, bands, epochs=1, code_m=0.3, phase_m=0.003, ionosphere_m=0.0):
    """The covariance, in cycles², of the ambiguities of a moving rover under a random sky."""
    sines = random.uniform(0.2, 1.0, satellites)
    sines[0] = sines.max()
    azimuths = random.uniform(0, 2 * np.pi, satellites)
    cosines = np.sqrt(1 - sines**2)
    lines = np.column_stack((cosines * np.sin(azimuths), cosines * np.cos(azimuths), sines))
    pairs = satellites - 1
    difference = np.hstack((-np.ones((pairs, 1)), np.eye(pairs)))
    cofactor = 2 * (difference / sines**2) @ difference.T
    wavelengths = np.array(WAVELENGTHS_M[:bands])
    geometry = np.tile(difference @ lines, (bands, 1))
    delays = np.kron((wavelengths[:, None] / wavelengths[0]) ** 2, np.eye(pairs))
    noise = np.kron(np.eye(bands), cofactor)
    ionosphere = ionosphere_m**2 * delays @ cofactor @ delays.T
    covariance = np.block(
        [
            [code_m**2 * noise + ionosphere, -ionosphere],
            [-ionosphere, phase_m**2 * noise + ionosphere],
        ]
    )
    cycles = np.diag(wavelengths.repeat(pairs))
    design = np.block([[geometry, 0 * cycles], [geometry, cycles]])
    root = np.linalg.inv(np.linalg.qr(np.linalg.solve(np.linalg.cholesky(covariance), design), mode="r"))[3:]
    return root @ root.T / epochs


def draw(random, covariance, count=None):
    """Float solutions whose true integers are zero."""
    shape = len(covariance) if count is None else (count, len(covariance))
    return random.standard_normal(shape) @ np.linalg.cholesky(covariance).T


def random_covariance(random, size, sigma=0.5):
    root = sigma * random.standard_normal((size, size + 1)) / np.sqrt(size)
    return root @ root.T


def brute_force(floats, covariance, squared_radius):
    """All integer vectors in the box around an ellipsoid, nearest first, and their squared distances."""
    reach = np.sqrt(squared_radius * np.diag(covariance))
    axes = [np.arange(np.floor(a - r), np.ceil(a + r) + 1) for a, r in zip(floats, reach, strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(floats))
    distances = ((grid - floats) @ np.linalg.inv(covariance) * (grid - floats)).sum(axis=1)
    order = distances.argsort()
    return grid[order], distances[order]
