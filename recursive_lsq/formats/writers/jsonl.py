"""JSON Lines: each solution exactly as the service publishes it."""

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Solution


class JsonLinesWriter(Writer):
    def write(self, solution: Solution) -> None:
        self._file.write(encode_output(solution) + b"\n")
