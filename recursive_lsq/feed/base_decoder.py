"""A base station's bytes, dated by its rover."""

import datetime as dt
from dataclasses import dataclass, field

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import Framer
from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.streams.messages.inputs import Message


@dataclass
class BaseDecoder:
    """Most casters send no week, and a computer's clock may be wrong, so the rover's date is passed on."""

    decoder: RawDecoder
    framer: Framer = field(default_factory=Framer)  # so that the date can be put between two frames
    dated: bool = False

    def feed(self, data: bytes, now: float | None, rovers_date: dt.date | None) -> list[Message]:
        frames = b"".join(self.framer.split(data, self.decoder.skipped))
        if rovers_date and not self.dated:
            frames, self.dated = date_frame(rovers_date) + frames, True
        return self.decoder.feed(frames, now)

    def flush(self) -> list[Message]:
        frames = b"".join(self.framer.split(b"", self.decoder.skipped, last=True))
        return self.decoder.feed(frames) + self.decoder.flush()
