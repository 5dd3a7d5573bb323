"""A stream's outputs as a Python program gets them."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.streams.messages import outputs as messages
from recursive_lsq.streams.messages.outputs import Event, Residuals

_ENCODER = msgspec.json.Encoder(enc_hook=np.ndarray.tolist)


class ArraySolution(messages.Solution, kw_only=True, tag="solution"):
    """One epoch's estimate: the fields of the `solution` message, with `x` and `covariance` as arrays.

    Both are None while the status is `waiting`. A field that the JSON leaves out is `msgspec.UNSET`,
    which is false.
    """

    x: NDArray[np.float64] | None  # type: ignore[assignment]
    covariance: NDArray[np.float64] | None  # type: ignore[assignment]

    def to_dict(self) -> dict[str, Any]:
        """The message as its JSON reads, with lists for the arrays."""
        content: dict[str, Any] = msgspec.json.decode(_ENCODER.encode(self))
        return content

    def __eq__(self, other: object) -> bool:
        return isinstance(other, messages.Solution) and self.to_dict() == other.to_dict()

    def __ne__(self, other: object) -> bool:
        return not self == other


PublicOutput = ArraySolution | Residuals | Event


def with_arrays(output: messages.Output) -> PublicOutput:
    if not isinstance(output, messages.Solution):
        return output
    fields = msgspec.structs.asdict(output)
    for name in ("x", "covariance"):
        if fields[name] is not None:
            fields[name] = np.array(fields[name], float)
    return ArraySolution(**fields)
