"""Rauch, Tung and Striebel's backward pass over a receiver's epochs.

A covariance with every nuisance state is 100 kB, so none is kept. The history holds the input and an
occasional checkpoint, and the pass filters each stretch again on its way back.
"""

import copy
from collections.abc import Iterator

import numpy as np

from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.layout import CORE, Array, Memory
from recursive_lsq.gnss.receiver import Receiver, State, Step
from recursive_lsq.gnss.transition import Transition

_STRETCH = 128  # epochs between checkpoints


class History:
    def __init__(self) -> None:
        self._stretches: list[tuple[State, list[Epoch]]] = []
        self._broken = True

    def interrupt(self) -> None:
        """The receiver's state was changed by something other than an epoch."""
        self._broken = True

    def note(self, receiver: Receiver, epoch: Epoch) -> None:
        """Call this before the receiver steps."""
        if self._broken or len(self._stretches[-1][1]) == _STRETCH:
            self._stretches.append((copy.copy(receiver.state), []))
            self._broken = False
        self._stretches[-1][1].append(epoch)

    def backwards(self, receiver: Receiver) -> Iterator[Memory | None]:
        """The smoothed memory at each epoch, from the last to the first; None where there was no estimate."""
        later: tuple[Step, Memory] | None = None
        for state, epochs in reversed(self._stretches):
            again = Receiver(receiver.config, copy.copy(state))
            for step in reversed([again.step(epoch) for epoch in epochs]):
                if step.update is None:
                    later = None
                    yield None
                    continue
                memory = step.update.memory
                if later and later[0].update and not later[0].fresh:
                    memory = _smooth(memory, Transition(*later[0].update.transition), later[1])
                later = step, memory
                yield memory


def dense(transition: Transition, states: int) -> tuple[Array, Array]:
    """`F` and `Q`, from a memory with that many states."""
    n = len(transition.sources)
    matrix, noise = np.zeros((n, states)), np.diag(transition.variance)
    matrix[np.arange(n), np.maximum(transition.sources, 0)] = transition.scale
    matrix[:CORE, :CORE] = transition.core
    noise[:CORE, :CORE] += transition.core_noise
    return matrix, noise


def _smooth(filtered: Memory, transition: Transition, later: Memory) -> Memory:
    """`G = P Fᵀ (F P Fᵀ + Q)⁻¹`, with the covariance as a sum of squares so that it stays definite."""
    matrix, noise = dense(transition, len(filtered.x))
    before, after = (each.covariance[: len(each.x), : len(each.x)] for each in (filtered, later))
    moved = matrix @ before
    predicted = moved @ matrix.T + noise
    scale = np.sqrt(np.diag(predicted))
    scale[scale == 0] = 1.0  # states that are known exactly, such as a static receiver's velocity
    correlation = predicted / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1 + 1e-13)
    gain = np.linalg.solve(correlation, moved / scale[:, None]).T / scale
    x = filtered.x + gain @ (later.x - matrix @ filtered.x - transition.shift)
    rest = np.eye(len(x)) - gain @ matrix
    covariance = rest @ before @ rest.T + gain @ (noise + after) @ gain.T
    return filtered._replace(x=x, covariance=with_padding((covariance + covariance.T) / 2))
