import json

import msgspec
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import multivariate_normal

from recursive_lsq.errors import InputError
from recursive_lsq.streams.linear.config import LinearConfig
from recursive_lsq.streams.linear.stream import LinearStream
from recursive_lsq.streams.messages.linear import MAX_ROWS, MAX_STATES, Constraints, LinearMessage, Prior
from tests.estimation.batch import Trajectory, adjust, close

NAN, INF = float("nan"), float("inf")
EYE = [[1.0, 0.0], [0.0, 1.0]]
STEADY = [[1.0, 1.0], [0.0, 1.0]]
CONFIGS = [
    {},
    {"exclude": True},
    {"forgetting": 0.8},
    {"window": 3, "exclude": True},
    {"window": 4, "constraints": Constraints(A=[[1.0, 2.0]], y=[1.0])},
    {"transition": STEADY, "process_noise": [0.0, 0.1]},
    {"process_noise": 0.5, "prior": Prior(x=[1.0, 2.0], variances=[None, 0.0])},
]


class Driver:
    """Numbers the epochs, as a `Stream` does."""

    def __init__(self, smoothing=False, **config):
        self.stream, self.epoch = LinearStream("demo", LinearConfig(**config), smoothing), 0

    def send(self, A, y, **fields):
        outputs = self.stream.step(LinearMessage(A=A, y=y, **fields), self.epoch + 1, residuals=True)
        self.epoch += 1
        return outputs

    def solve(self, A, y, **fields):
        return self.send(A, y, **fields)[0]


def rows(seed, count, height=2):
    random = np.random.default_rng(seed)
    return [
        (random.normal(size=(height, 2)).tolist(), random.normal(size=height).tolist()) for _ in range(count)
    ]


def as_group(A, y):
    return np.array(A), np.array(y), np.ones(len(y))


def test_the_levelling_example_over_json():
    stream = LinearStream("demo", LinearConfig())
    for time, y in enumerate(("[10.2,9.9]", "[10.1,9.8]"), 1):
        text = f'{{"v":1,"type":"linear","time":{time},"A":[[1],[1]],"y":{y},"variances":[1e-4,1e-4]}}'
        solution, event = stream.step(msgspec.json.decode(text, type=LinearMessage), time, residuals=False)
    published = json.loads(msgspec.json.encode(solution))
    expected = {
        "v": 1, "type": "solution", "stream": "demo", "epoch": 2, "status": "ok", "names": ["x0"], "time": 2,
        "x": [approx(10.0)], "covariance": [[approx(2.5e-5)]], "wrss": approx(1000.0), "redundancy": 3,
        "variance_factor": approx(1000 / 3), "excluded": [],
        "test": {"statistic": approx(550.0), "dof": 2, "critical": approx(13.8155, 1e-5), "passed": False},
    }  # fmt: skip
    assert {key: published[key] for key in expected} == expected
    assert (event.kind, event.epoch) == ("test_failed", 2)


def test_a_message_is_written_with_its_version_and_without_what_it_lacks():
    written = json.loads(msgspec.json.encode(LinearMessage(A=[[1.0]], y=[2.0])))
    assert written == {"type": "linear", "v": 1, "A": [[1.0]], "y": [2.0]}


def test_waiting_then_ok_then_coasting():
    driver = Driver()
    waiting, residuals = driver.send([[1, 0]], [1], names=["a", "b"])
    assert (waiting.status, waiting.x, waiting.covariance, waiting.test) == ("waiting", None, None, None)
    assert waiting.reason.endswith("rank defect of 1 in b")
    assert (residuals.observations[0].predicted, residuals.observations[0].w) == (None, None)
    assert driver.solve([[1, 1]], [3]).x == approx([1, 2])
    coasting = driver.solve([], [], transition=STEADY)
    assert (coasting.status, coasting.names, coasting.x) == ("coasting", ["a", "b"], approx([3, 2]))


def test_exclusion_only_where_configured():
    A, y = [[1]] * 5, [1.0, 1.2, 30.0, 0.8, 1.0]
    assert Driver().solve(A, y).excluded == []
    solution, residuals, event = Driver(exclude=True).send(A, y)
    assert (solution.status, solution.excluded, solution.x) == ("adapted", ["2"], approx([1.0]))
    assert (solution.test.passed, solution.window_test.passed, solution.redundancy) == (False, True, 3)
    assert [row.used for row in residuals.observations] == [True, True, False, True, True]
    assert residuals.observations[2].w == approx(29 * 0.8**0.5)
    assert (event.kind, event.observations) == ("outlier", ["2"])

    solution, _, *events = Driver(exclude=True, max_exclusions=1).send(A, [1.0, -20.0, 30.0, 0.8, 1.0])
    assert (solution.status, [event.kind for event in events]) == ("unreliable", ["outlier", "test_failed"])


def test_window_and_forgetting_equal_their_batch_forms():
    windowed, forgetful, messages = Driver(window=3), Driver(forgetting=0.5), rows(0, 8)
    for message in messages:
        recent, weighted = windowed.solve(*message), forgetful.solve(*message)
    close(recent.x, adjust(*(as_group(*message) for message in messages[-3:])).state)
    assert recent.redundancy == 4
    aged = [(A, y, np.full(2, 2.0**age)) for age, (A, y) in enumerate(messages[::-1])]
    close(weighted.covariance, adjust(*aged).covariance)


def test_configured_constraints_hold_at_every_epoch_and_a_messages_once():
    equal = Constraints(A=[[1, -1]], y=[0])
    always, once = Driver(constraints=equal, process_noise=1.0), Driver(process_noise=1.0)
    assert always.solve(EYE, [1, 3]).x == once.solve(EYE, [1, 3], constraints=equal).x == approx([2, 2])
    assert always.solve(EYE, [1, 3]).x == approx([2, 2])
    assert once.solve(EYE, [1, 3]).x == approx([1.5, 2.5])
    *_, event = once.send([], [], constraints=Constraints(A=[[1, 0]], y=[100]))
    assert event.kind == "constraint_failed"


def test_a_prior_may_be_repeated_but_not_changed():
    driver, prior = Driver(), Prior(x=[6.70], covariance=[[0.01]])
    for y in (6.74, 6.76):
        solution = driver.solve([[1]], [y], variances=[1e-4], prior=prior)
    assert solution.x == approx([6.74975], abs=5e-6)
    with pytest.raises(InputError, match="first message"):
        driver.solve([[1]], [1], prior=Prior(x=[0], variances=[1]))


def test_smoothing_gives_every_epoch_a_state_from_all_epochs():
    driver = Driver(smoothing=True, transition=STEADY, process_noise=[0.0, 0.25])
    batch = Trajectory(np.zeros(2), np.full(2, INF))
    for time, (A, y) in enumerate(rows(1, 10, height=1)):
        driver.solve(A, y, time=time)
        with pytest.raises(InputError):
            driver.solve(A, y, covariance=[[1.0]], constraints=Constraints(A=[[0, 0]], y=[1]))
        batch.predict(np.array(STEADY), np.array([[0], [0.5]]), 0)
        batch.update(np.array(A), y)
    smoothed = list(driver.stream.smoothed())
    assert [(s.epoch, s.time, s.status) for s in smoothed] == [(i + 1, i, "ok") for i in range(10)]
    close([s.x for s in smoothed], [batch.solution(epoch).state for epoch in range(1, 11)])
    close([s.covariance for s in smoothed], [batch.solution(epoch).covariance for epoch in range(1, 11)])


def test_smoothing_centres_a_window():
    driver = Driver(smoothing=True, window=3)
    for y in range(7):
        driver.solve([[1]], [y])
    assert [s.x[0] for s in driver.stream.smoothed()] == approx([1, 1, 2, 3, 4, 5, 5])


@pytest.mark.parametrize("config", CONFIGS)
def test_a_restored_stream_goes_on_bit_for_bit(config):
    kept, restored = Driver(**config), Driver(**config)
    for A, y in rows(2, 3, height=1) + rows(3, 12, height=3):
        restored.stream = LinearStream.from_bytes(restored.stream.to_bytes(), "demo", kept.stream.config)
        assert msgspec.json.encode(restored.send(A, y)) == msgspec.json.encode(kept.send(A, y))


@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"A": [[1, 0], [NAN, 1]]}, r"A\[1\]\[0\] is nan"),
        ({"A": [[1, 0], [1]]}, r"A\[1\] has 1 columns but needs 2"),
        ({"A": [[1, 0]] * (MAX_ROWS + 1)}, "limit is 10000"),
        ({"y": [1]}, "y has 1 values, but A has 2 rows"),
        ({"y": [1, -INF]}, r"y\[1\] is -inf"),
        ({"y": [1e30, 1]}, r"y\[0\] is 1e\+30"),
        ({"time": NAN}, "time is nan"),
        ({"variances": [1, -1]}, r"variances\[1\] is -1"),
        ({"variances": [0, 1]}, r"variances\[0\] is 0 .* constraints"),
        ({"variances": [1e-300, 1]}, r"variances\[0\] is 1e-300"),
        ({"variances": [1]}, "variances has 1 values but needs 2"),
        ({"variances": [1, 1], "covariance": EYE}, "not both"),
        ({"covariance": [[1, 2], [2, 1]]}, "covariance is indefinite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "covariance is not symmetric"),
        ({"covariance": [[1, 1], [1, 1]]}, "covariance is singular"),
        ({"covariance": [[1, 0]]}, "covariance has 1 rows but needs 2"),
        ({"names": ["a"]}, "names"),
        ({"names": ["a", "a"]}, "names"),
        ({"transition": [[1, 0], [0, 1e31]]}, r"transition\[1\]\[1\]"),
        ({"transition": [[1]]}, "transition has 1 rows"),
        ({"process_noise": -1.0}, "process_noise"),
        ({"process_noise": [[1, 0], 1]}, "process_noise"),
        ({"process_noise": [[1, 3], [3, 1]]}, "process_noise is indefinite"),
        ({"prior": Prior(x=[0, 0])}, "prior"),
        ({"prior": Prior(x=[0, 0], variances=[-1, 1])}, "prior"),
        ({"prior": Prior(x=[0, 0], covariance=[[1, 2], [2, 1]])}, "prior"),
        ({"constraints": Constraints(A=[[1, 0], [1, 0]], y=[1, 2])}, "already exact"),
        ({"constraints": Constraints(A=[[1, 0]], y=[NAN])}, r"constraints.y\[0\] is nan"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(started, fields, cause):
    driver = Driver(forgetting=0.9, process_noise=1.0)
    if started:
        driver.solve(EYE, [1, 2])
    before = driver.stream.to_bytes()
    with pytest.raises(InputError, match=cause):
        driver.solve(**{"A": EYE, "y": [1, 2], **fields})
    assert driver.stream.to_bytes() == before


def test_limits_on_size():
    assert Driver().solve(np.eye(MAX_STATES).tolist(), [1.0] * MAX_STATES).x == [1.0] * MAX_STATES
    assert Driver().solve([[1.0]] * MAX_ROWS, [1.0] * MAX_ROWS).redundancy == MAX_ROWS - 1
    with pytest.raises(InputError, match="limit is 256 states"):
        Driver().solve([[1.0] * (MAX_STATES + 1)], [1.0])
    with pytest.raises(InputError, match="limit for 100 states is 198 epochs"):
        Driver(window=1000).solve([[1.0] * 100], [1.0])
    with pytest.raises(InputError, match="limit is 2500: send several"):
        Driver().solve([[1.0] * 100] * 2501, [1.0] * 2501)
    with pytest.raises(InputError, match="no columns"):
        Driver().solve([], [])


def test_a_window_is_for_constant_states():
    with pytest.raises(InputError, match="constant states"):
        LinearConfig(window=5, process_noise=1.0)
    with pytest.raises(InputError, match="has a window"):
        Driver(window=5).solve(EYE, [1, 2], transition=EYE)


NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 0.1, 3.0, 9e29, -9e29, 1e-30, 1e-59, 1e-90, 1e-170, 5e-324, 1e15])
PAIRS = st.lists(NUMBERS, min_size=2, max_size=2)
SQUARES = st.lists(PAIRS, min_size=2, max_size=2)
MESSAGES = st.fixed_dictionaries(
    {"A": SQUARES, "y": PAIRS},
    optional={
        "variances": PAIRS.map(lambda pair: [abs(number) or 1.0 for number in pair]),
        "transition": SQUARES,
        "process_noise": NUMBERS.map(abs),
        "constraints": st.builds(Constraints, A=PAIRS.map(lambda row: [row]), y=NUMBERS.map(lambda y: [y])),
    },
)


@settings(
    derandomize=True, max_examples=400, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.sampled_from(CONFIGS), st.lists(MESSAGES, min_size=3, max_size=8))
def test_extreme_numbers_neither_crash_nor_poison_a_stream(config, messages):
    driver = Driver(smoothing=True, **config)
    for message in messages:
        before = driver.stream.to_bytes()
        try:
            outputs = driver.send(**message)
        except InputError:
            assert driver.stream.to_bytes() == before
        else:
            json.dumps(msgspec.to_builtins(outputs), allow_nan=False)
            LinearStream.from_bytes(driver.stream.to_bytes(), "demo", driver.stream.config)
    json.dumps(msgspec.to_builtins(list(driver.stream.smoothed())), allow_nan=False)


def test_missing_observations_are_refused_or_skipped():
    with pytest.raises(InputError, match=r'y\[1\] is null.*missing = "skip"'):
        Driver().send([[1], [1]], [1, None])
    driver = Driver(missing="skip", process_noise=1.0)
    solution, residuals = driver.send([[1], [1], [1]], [1, None, 3])
    assert (solution.status, solution.x, solution.redundancy) == ("ok", approx([2]), 1)
    assert [row.reason for row in residuals.observations] == [None, "missing", None]
    solution = driver.solve([[1]], [None])
    assert (solution.status, solution.covariance[0]) == ("coasting", approx([1.5]))


def test_relative_variances_are_named_or_estimated():
    y = (20 * np.random.default_rng(0).normal(size=40)).tolist()
    solution = Driver(exclude=True).solve([[1]] * 40, y)
    assert (solution.status, solution.excluded) == ("unreliable", [])
    assert "estimated = true" in solution.reason
    solution = Driver(exclude=True, estimated=True).solve([[1]] * 41, [*y, 400])
    assert (solution.status, solution.excluded, solution.x) == ("adapted", ["40"], approx([np.mean(y)]))


def test_the_log_likelihoods_add_up_to_the_density_of_all_observations():
    """A random walk with a prior, whose observations are jointly normal."""
    driver, y = Driver(process_noise=0.5, prior=Prior(x=[1.0], variances=[4.0])), [0.3, 1.9, 1.1, 2.6]
    total = sum(driver.solve([[1.0]], [value], variances=[0.25]).log_likelihood for value in y)
    steps = np.arange(1, len(y) + 1)
    covariance = 4 + 0.5 * np.minimum.outer(steps, steps) + 0.25 * np.eye(len(y))
    assert total == approx(multivariate_normal(np.ones(len(y)), covariance).logpdf(y))
    assert driver.solve([], []).log_likelihood == approx(0)
