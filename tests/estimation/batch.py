"""Textbook batch solutions, which share no code with the estimator."""

import re
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag, null_space

from tests.support import data

NIST_SETS = [
    "Filip",
    "Longley",
    "NoInt1",
    "NoInt2",
    "Norris",
    "Pontius",
    *(f"Wampler{i}" for i in range(1, 6)),
]
NIST_NONLINEAR_SETS = re.findall(
    r"\w+",
    "Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2 Lanczos1 "
    "Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43 Roszman1 Thurber",
)


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def random_covariance(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T / size + 0.3 * np.eye(size)


def random_group(random, rows, size, correlated=False):
    covariance = random_covariance(random, rows) if correlated else random.uniform(0.3, 3, rows)
    return random.normal(size=(rows, size)), random.normal(size=rows), covariance


def full(covariance):
    return np.diag(covariance) if np.ndim(covariance) == 1 else covariance


def adjust(*groups, constraints=None):
    """The solution of the bordered normal equations."""
    design, observations = np.vstack([g[0] for g in groups]), np.concatenate([g[1] for g in groups])
    weight = np.linalg.inv(block_diag(*(full(g[2]) for g in groups)))
    size = design.shape[1]
    matrix, values = constraints or (np.zeros((0, size)), np.zeros(0))
    bordered = np.block([[design.T @ weight @ design, matrix.T], [matrix, np.zeros((len(matrix),) * 2)]])
    inverse = np.linalg.inv(bordered)
    state = (inverse @ np.concatenate((design.T @ weight @ observations, values)))[:size]
    residuals = observations - design @ state
    return SimpleNamespace(
        state=state,
        covariance=inverse[:size, :size],
        wrss=residuals @ weight @ residuals,
        redundancy=len(observations) - size + len(matrix),
    )


def assert_same(estimate, expected, tolerance=1e-8):
    close(estimate.state, expected.state, tolerance)
    close(estimate.covariance, expected.covariance, tolerance)
    close(estimate.wrss, expected.wrss, tolerance)
    close(estimate.redundancy, expected.redundancy)


class Trajectory:
    """A dynamic model as one adjustment. Its unknowns are the first state and every input of noise."""

    def __init__(self, mean, variances):
        random = np.isfinite(variances)
        self.maps, self.offsets = [np.diag(np.where(random, np.sqrt(variances), 1.0))], [mean]
        self.rows, self.values = np.eye(len(mean))[random], np.zeros(random.sum())

    def predict(self, transition, noise_root, offset):
        inputs = noise_root.shape[1]
        latest = np.hstack((transition @ self.maps[-1], noise_root))
        self.maps = [*(np.pad(old, ((0, 0), (0, inputs))) for old in self.maps), latest]
        self.offsets.append(transition @ self.offsets[-1] + offset)
        self.rows = block_diag(self.rows, np.eye(inputs))
        self.values = np.append(self.values, np.zeros(inputs))

    def update(self, design, observations):
        self.rows = np.vstack((self.rows, design @ self.maps[-1]))
        self.values = np.append(self.values, observations - design @ self.offsets[-1])

    def solution(self, epoch):
        """The state of one epoch from all rows so far. Only its `estimable` entries mean anything."""
        # One more unknown, with a unit row of its own, gives the rank decision a scale.
        padded = block_diag(self.rows, 1.0)
        inverse, null = np.linalg.pinv(padded, 1e-11)[:-1, :-1], null_space(padded, 1e-11)[:-1]
        unknowns, root = inverse @ self.values, self.maps[epoch] @ inverse
        return SimpleNamespace(
            state=self.offsets[epoch] + self.maps[epoch] @ unknowns,
            covariance=root @ root.T,
            wrss=np.sum((self.values - self.rows @ unknowns) ** 2),
            redundancy=len(self.rows) - len(null) + null.shape[1],
            estimable=np.abs(self.maps[epoch] @ null).sum(axis=1) < 1e-7,
        )


def nist(name):
    """The design, the observations, the certified coefficients and their certified standard deviations."""
    lines = data("nist", f"{name}.dat").read_text().splitlines()
    certified = [line.split() for line in lines[:60] if re.match(r"\s+B\d+\s", line)]
    powers = np.array([int(row[0][1:]) for row in certified])
    table = np.array([line.split() for line in lines[60:] if line.strip()], float)
    regressors = table[:, 1:]
    design = regressors**powers if regressors.shape[1] == 1 else np.c_[np.ones(len(table)), regressors]
    return design, table[:, 0], *np.array([row[1:] for row in certified], float).T


def assert_certified(name, coefficients):
    """Every coefficient has at least 7 correct digits, and Longley's 10."""
    np.testing.assert_allclose(coefficients, nist(name)[2], rtol=1e-10 if name == "Longley" else 1e-7)


def nist_nonlinear(name):
    """The model, the observations, the two starts and the certified values of a nonlinear set of NIST's."""
    lines = data("nist-nonlinear", f"{name}.dat").read_text().splitlines()
    values = np.array([line.split()[2:] for line in lines if re.match(r"\s+b\d+ =", line)], float)
    formula = re.search(r"(?s)\n\s+(y|log\[y\])\s+=(.*?)\+\s+e\s", "\n".join(lines[30:60]))
    source = " ".join(formula[2].split()).replace("[", "(").replace("]", ")")
    code = compile(re.sub(r"b(\d)", r"b[\1 - 1]", source), name, "eval")
    y, *x = np.loadtxt(lines[60:]).T
    known = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "arctan": np.arctan, "pi": np.pi}
    known |= {"x": x[0], "x1": x[0], "x2": x[-1]}
    return SimpleNamespace(
        model=lambda b: eval(code, known, {"b": b}),
        observations=y if formula[1] == "y" else np.log(y),
        starts=values.T[:2],
        certified=values[:, 2],
        deviations=values[:, 3],
    )
