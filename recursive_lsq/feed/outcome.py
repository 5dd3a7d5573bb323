"""What became of the messages that the feeder sent."""

from collections import Counter
from dataclasses import dataclass, field

from recursive_lsq.errors import InputError

_DROPPED = {"late": "late", "wild_time": "late", "duplicate": "duplicate"}


@dataclass
class FeedOutcome:
    messages: int = 0  # sent
    epochs: int = 0
    accepted: int = 0  # messages that the broker took
    unpublished: int = 0  # messages that it refused
    unpublished_epochs: int = 0
    broker_cause: str = ""  # of the first of those
    solved: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # epochs, as late or duplicate
    refused: int = 0  # by the stream
    stream_cause: str = ""  # of the first of those

    @property
    def answers(self) -> int:
        return self.solved + self.dropped.total() + self.refused

    def note_event(self, kind: str, message: str) -> None:
        """An event that stands in place of a solution."""
        if kind in _DROPPED:
            self.dropped[_DROPPED[kind]] += 1
        else:
            self.refused += 1
            self.stream_cause = self.stream_cause or message

    def check(self) -> None:
        """Raise InputError if the broker or the stream has refused it all."""
        if self.unpublished and (not self.accepted or 0 < self.epochs == self.unpublished_epochs):
            raise InputError(
                f"the broker refused all {'epochs' if self.accepted else 'messages'}: {self.broker_cause}."
                " Check its access list and its limits"
            )
        if self.refused and self.refused == self.answers:
            raise InputError(f"the stream refused its input, and solved nothing: {self.stream_cause}")

    def losses(self) -> list[str]:
        """What did not lead to a solution, in words."""
        losses = [f"{count} epochs were dropped as {kind}" for kind, count in sorted(self.dropped.items())]
        if self.dropped and not self.solved:
            losses[-1] += " (to run the stream through the same times again, send it the command reset)"
        if self.refused:
            losses.append(f"the stream refused {self.refused} messages (the first: {self.stream_cause})")
        if self.unpublished:
            losses.append(f"the broker refused {self.unpublished} messages (the first: {self.broker_cause})")
        return losses
