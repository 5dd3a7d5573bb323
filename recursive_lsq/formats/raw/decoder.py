"""Bytes in, messages out, for a stream that mixes RTCM 3, UBX, SBF and NMEA."""

import contextlib
import datetime as dt
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats import novatel
from recursive_lsq.formats.advice import CONVERT, leap_seconds_note
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar, from_date, from_unix
from recursive_lsq.formats.raw.clues import look_for_date, look_for_origin, look_for_week
from recursive_lsq.formats.raw.fixes import read_fix
from recursive_lsq.formats.raw.framing import (
    GARBAGE,
    RTCM,
    UBX,
    Framer,
    is_sbf,
    rtcm_payload,
    rtcm_type,
    ubx_payload,
    ubx_type,
)
from recursive_lsq.formats.raw.orbits import Broadcast
from recursive_lsq.formats.raw.origin import Origin
from recursive_lsq.formats.raw.signals import Locks
from recursive_lsq.formats.raw.subframes import Subframes
from recursive_lsq.formats.rtcm import observations as rtcm_observations
from recursive_lsq.formats.rtcm import orbits as rtcm_orbits
from recursive_lsq.formats.rtcm import ssr
from recursive_lsq.formats.rtcm import stations as rtcm_stations
from recursive_lsq.formats.rtcm.epochs import RtcmEpochs, epoch_time
from recursive_lsq.formats.sbf.decoder import SbfDecoder
from recursive_lsq.formats.ubx import messages as ubx
from recursive_lsq.gnss.core.observations import Epoch, Station
from recursive_lsq.gnss.core.time import GPS_EPOCH, WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, Klobuchar
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message

STATE_VERSION = 2
MAX_HELD_BYTES = 2**20  # of frames that wait for their week: seven minutes of MSM7 at 1 Hz
_MAX_HELD_ORBITS = 2000  # frames, when the older half of the held ones must go
_LIVE_PATIENCE_S = 60  # how long live input waits for its own date before the wall clock decides
_RAWX_PRECEDENCE_S = 60  # RTCM observations this near to an RXM-RAWX repeat it, or are a base station's
_LAST_DATE = dt.date(2150, 1, 1)  # safely inside the weeks that a message can hold
_NUMBER = re.compile(r"[-+]?\d+")
_UNDATED = "observation message(s) of unknown week (give --date)"


class _DecoderVersion(msgspec.Struct):
    version: int


class _DecoderState(msgspec.Struct):
    version: int
    calendar: Calendar
    framer: Framer = msgspec.field(default_factory=Framer)
    rtcm: RtcmEpochs = msgspec.field(default_factory=RtcmEpochs)
    subframes: Subframes = msgspec.field(default_factory=Subframes)
    rawx: Locks = msgspec.field(default_factory=Locks)
    sbf: SbfDecoder = msgspec.field(default_factory=SbfDecoder)
    origin: Origin = msgspec.field(default_factory=Origin)
    held: list[bytes] = []  # frames, while their week or their origin is unknown
    held_bytes: int = 0
    held_since: float | None = None
    sent: dict[str, int] = {}  # a hash of what went out last for each satellite and kind of data
    epochs: int = 0
    corrections: int = 0  # messages of RTCM SSR and IGS SSR
    read_bytes: int = 0  # in frames
    unread_bytes: int = 0  # in those of protocols that are passed over
    told: list[int] = []  # a hash of each warning that has gone out
    skipped: dict[str, int] = {}


class RawDecoder:
    """Gives the same messages however the bytes are cut, and finds its way back after garbage.

    `date` is a day within three of the first epoch. Without it, frames wait until the data give their week.
    With `base`, the stream is read for a base station's measurements: RTCM goes before the receiver's own
    protocol, and corrections that it received count. The first `patience_s` of RTCM observations wait for
    what may tell whose they are. `skipped` counts, by cause, what could not be used.
    """

    def __init__(self, date: dt.date | None = None, *, base: bool = False, patience_s: float = 0.0) -> None:
        if date is not None and not GPS_EPOCH + dt.timedelta(weeks=1) <= date < _LAST_DATE:
            raise InputError(f"no GNSS recording is of {date}: give the day of the first epoch as --date")
        self._state = _DecoderState(
            STATE_VERSION, Calendar(from_date(date) if date else None), origin=Origin(base)
        )
        self._patience_s = patience_s
        self.skipped: Counter[str] = Counter()

    def feed(self, data: bytes, now: float | None = None) -> list[Message]:
        """The messages that `data` completes. `now` is the Unix time of arrival, for live input only."""
        return list(self.feed_lazily(data, now))

    def feed_lazily(self, data: bytes, now: float | None = None) -> Iterator[Message]:
        """As `feed`, but it decodes as the messages are asked for. Take them all before any other call."""
        return self._take(data, None if now is None else from_unix(now), last=False)

    def flush(self) -> list[Message]:
        """What is left when the input has ended. Raises InputError if nothing ever gave the week."""
        return list(self.flush_lazily())

    def flush_lazily(self) -> Iterator[Message]:
        """As `flush`, in the manner of `feed_lazily`."""
        state = self._state
        yield from self._take(b"", None, last=True)
        if state.held:
            if state.calendar.time is None:
                state.calendar.guess(None)
            if state.calendar.time is not None:
                yield from self._release(None)
            elif any(map(_is_rtcm_observation, state.held)):
                raise InputError("the RTCM observations do not say their week: give their day as --date")
            elif any(map(_is_rtcm_correction, state.held)):
                raise InputError("the SSR corrections do not say their week: give their day as --date")
        yield from self._rtcm_epochs(state.rtcm.close(self.skipped), state.origin.station)

    def notes(self) -> list[str]:
        """What a person should know about the input so far."""
        notes = [
            f"skipped {count} {cause.replace('(s)', 's' * (count > 1))}"
            for cause, count in sorted(self.skipped.items())
        ]
        notes += self._warnings()
        if not (self._state.epochs or self._state.corrections or self._state.origin.notes()):
            notes.append(
                "no observations so far: the receiver must send RTCM MSM4 to MSM7, 1004 or UBX-RXM-RAWX, "
                "or SBF MeasEpoch"
            )
        return notes

    def caveats(self) -> list[str]:
        """What the input leaves open, though most likely nothing is wrong."""
        return self._state.origin.caveats()

    def new_warnings(self) -> list[str]:
        """The notes on dates, times and stations that have not been returned before, apart from numbers."""
        told, new = self._state.told, []
        for warning in self._warnings():
            if (digest := zlib.crc32(_NUMBER.sub("", warning).encode())) not in told:
                told.append(digest)
                new.append(warning)
        return new

    def _warnings(self) -> list[str]:
        state = self._state
        warnings = [state.calendar.remark] if state.calendar.remark else []
        if state.calendar.leaps is not None:
            warnings.append(leap_seconds_note(state.calendar.leaps))
        if state.origin.is_unverified and state.unread_bytes + self.skipped[GARBAGE] > 2 * state.read_bytes:
            warnings.append(
                "most of the bytes are in a format that is not read, so the RTCM among them may be "
                f"corrections that the receiver got, and the position its base's: if so, {CONVERT}"
            )
        return [*warnings, *state.rtcm.remarks.values(), *state.origin.notes()]

    def to_bytes(self) -> bytes:
        self._state.skipped = dict(sorted(self.skipped.items()))
        return msgspec.msgpack.encode(self._state)

    @classmethod
    def from_bytes(cls, data: bytes) -> "RawDecoder":
        decoder = cls()
        try:
            version = msgspec.msgpack.decode(data, type=_DecoderVersion).version
            if not 1 <= version <= STATE_VERSION:
                raise InputError(
                    f"the raw decoder's state has version {version}; this release reads up to {STATE_VERSION}"
                )
            decoder._state = msgspec.msgpack.decode(data, type=_DecoderState)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"the raw decoder's state is damaged: {error}") from None
        if version == 1:
            decoder._state.rtcm.upgrade()
            decoder._state.calendar.by_clock = "by the wall clock" in decoder._state.calendar.remark
            decoder._state.version = STATE_VERSION
        decoder.skipped = Counter(decoder._state.skipped)
        return decoder

    def _take(self, data: bytes, now: float | None, *, last: bool) -> Iterator[Message]:
        state = self._state
        for frame in state.framer.split(data, self.skipped, last=last):
            if frame[0] == novatel.FIRST_BYTE:
                state.unread_bytes += len(frame)
                self.skipped[f"{novatel.maker(frame)} message(s): {CONVERT}"] += 1
            else:
                state.read_bytes += len(frame)
            with contextlib.suppress(BadFrame):  # it is counted when it is decoded
                look_for_origin(frame, state.origin)
            if state.calendar.time is None:
                self._hold(frame, now)
            else:
                state.held.append(frame)
                state.held_bytes += len(frame)
            undecided = state.held_bytes <= MAX_HELD_BYTES and state.origin.is_undecided(self._patience_s)
            if state.calendar.time is not None and not undecided:
                yield from self._release(now)

    def _hold(self, frame: bytes, now: float | None) -> None:
        """Keep a frame until its week is known, and see what it tells of that."""
        state = self._state
        try:
            if not look_for_date(frame, state.calendar, now) and not (
                state.origin.has_rtcm and read_fix(frame)
            ):
                return
        except BadFrame as error:
            self.skipped[str(error)] += 1
            return
        state.held.append(frame)
        state.held_bytes += len(frame)
        if state.held_since is None:
            state.held_since = now
        overdue = (
            now is not None and state.held_since is not None and now - state.held_since > _LIVE_PATIENCE_S
        )
        if state.calendar.time is None and (overdue or state.held_bytes > MAX_HELD_BYTES):
            state.calendar.guess(now if overdue else None)
            if state.calendar.time is None:
                self._drop_older_half()

    def _drop_older_half(self) -> None:
        state = self._state
        older, newer = state.held[: len(state.held) // 2], state.held[len(state.held) // 2 :]
        orbits = [frame for frame in older if not _is_rtcm_observation(frame)]
        self.skipped.update(_UNDATED for frame in older if _is_rtcm_observation(frame))
        state.held = list(dict.fromkeys(orbits))[-min(_MAX_HELD_ORBITS, len(older) // 2) :] + newer
        state.held_bytes = sum(map(len, state.held))

    def _release(self, now: float | None) -> Iterator[Message]:
        held, self._state.held, self._state.held_bytes = self._state.held, [], 0
        if len(held) > 1 and not self._state.calendar.exact:
            look_for_week(held, self._state.calendar)
        for frame in held:
            yield from self._decode(frame, now)

    def _decode(self, frame: bytes, now: float | None) -> list[Message]:
        try:
            if frame[0] == RTCM:
                return self._decode_rtcm(rtcm_type(frame), rtcm_payload(frame), now)
            if self._state.origin.has_rtcm and (fix := read_fix(frame)):
                self._state.origin.take_fix(fix)
            if is_sbf(frame):
                return self._decode_sbf(frame, now)
            return self._decode_ubx(ubx_type(frame), ubx_payload(frame), now) if frame[0] == UBX else []
        except BadFrame as error:
            self.skipped[str(error)] += 1
            return []

    def _decode_rtcm(self, number: int, payload: bytes, now: float | None) -> list[Message]:
        state = self._state
        if number in rtcm_observations.OBSERVATIONS:
            return self._rtcm_observations(number, payload, now)
        if number in rtcm_stations.DESCRIPTIONS:
            fields = rtcm_stations.read_description(number, payload)
            state.origin.describe(rtcm_stations.station_id(payload), fields)
        if number in ssr.NUMBERS:
            corrections = ssr.read_corrections(payload, state.calendar, now, sets_time=not state.epochs)
            state.corrections += len(corrections)
            return list(corrections)
        if number in rtcm_orbits.EPHEMERIDES:
            return self._orbit(rtcm_orbits.read_ephemeris(number, payload), now)
        if number == rtcm_orbits.SYSTEM_PARAMETERS and (count := rtcm_orbits.read_leap_seconds(payload)):
            state.calendar.stated_leaps = count
        rtcm_observations.refuse_ambiguous(number)
        return []

    def _rtcm_observations(self, number: int, payload: bytes, now: float | None) -> list[Message]:
        state, origin = self._state, self._state.origin
        header, station_id = rtcm_observations.read_header(number, payload), rtcm_stations.station_id(payload)
        time = epoch_time(header, state.calendar, now)
        if not origin.base:
            own_time = state.rawx.time or state.sbf.locks.time
            repeats_rawx = own_time is not None and abs(time - own_time) < _RAWX_PRECEDENCE_S
            if repeats_rawx or origin.is_anothers(station_id) or (origin.has_own_raw and own_time is None):
                return []
        before, messages = origin.station, []
        if not origin.follows(station_id, time):
            self.skipped[
                f"observation message(s) of station {station_id}, beside station {origin.followed}"
            ] += 1
            return []
        if before is not None and before.id != station_id:
            messages = self._of_station(state.rtcm.close(self.skipped), before)
            state.rtcm = RtcmEpochs(channels=state.rtcm.channels, locks=Locks(time))
        epochs = state.rtcm.add(number, payload, header, time, self.skipped)
        for epoch in epochs:
            state.calendar.move_to(epoch.week * WEEK_S + epoch.tow, now)
        return messages + self._rtcm_epochs(epochs, origin.station)

    def _rtcm_epochs(self, epochs: Sequence[Epoch], station: Station | None) -> list[Message]:
        for epoch in epochs:
            epoch.receiver_fix_deg = self._state.origin.fix_to_check(epoch.week * WEEK_S + epoch.tow)
        return self._of_station(epochs, station)

    def _decode_ubx(self, kind: int, payload: bytes, now: float | None) -> list[Message]:
        state = self._state
        if kind == ubx.RAWX and (time := ubx.rawx_time(payload)):
            if state.origin.base and state.origin.has_rtcm:
                return []  # their clocks and whole cycles differ, so one cannot fill the other's gaps
            epoch = state.rawx.epoch(*time, ubx.read_rawx(payload), self.skipped)
            if epoch is None:
                return []
            state.calendar.move_to(epoch.week * WEEK_S + epoch.tow, now)
            if (count := ubx.rawx_leap_seconds(payload)) is not None:
                state.calendar.stated_leaps = count
            state.rtcm.discard()
            return self._of_station([epoch], None)
        if kind == ubx.SFRBX and (subframe := ubx.read_sfrbx(payload)):
            broadcast, ionosphere = state.subframes.add(subframe, state.calendar.reference, state.calendar)
            messages = self._orbit(broadcast, now) if broadcast else []
            return messages + (self._ionosphere(subframe.sat, ionosphere) if ionosphere else [])
        ubx.refuse_old(kind)
        return []

    def _decode_sbf(self, block: bytes, now: float | None) -> list[Message]:
        state = self._state
        decoded = state.sbf.decode(block, state.calendar, now, self.skipped)
        if decoded.epoch and not (state.origin.base and state.origin.has_rtcm):
            state.rtcm.discard()
            return self._of_station([decoded.epoch], state.sbf.station)
        messages = self._orbit(decoded.broadcast, now) if decoded.broadcast else []
        messages += self._ionosphere(*decoded.ionosphere) if decoded.ionosphere else []
        return [*messages, *decoded.corrections]

    def _of_station(self, epochs: Sequence[Epoch], station: Station | None) -> list[Message]:
        for epoch in epochs:
            epoch.station, epoch.leap_seconds = station, self._state.calendar.leaps
        self._state.epochs += len(epochs)
        return list(epochs)

    def _orbit(self, broadcast: Broadcast, now: float | None) -> list[Message]:
        state = self._state
        broadcast.inform(state.calendar, now)
        orbit = broadcast.orbit(state.calendar)
        if isinstance(orbit, GlonassOrbit):
            state.rtcm.channels[int(orbit.sat[1:])] = orbit.channel
            message = EphemerisMessage(glonass=[orbit])
        else:
            message = EphemerisMessage(kepler=[orbit])
        is_news = self._is_news(orbit.sat + broadcast.source[0], msgspec.structs.replace(orbit, sent_s=None))
        return [message] if is_news else []

    def _ionosphere(self, sat: str, coefficients: Klobuchar) -> list[Message]:
        # Satellites of one system disagree for hours after an upload; each gets to say its piece once.
        if self._is_news(sat, coefficients) and self._is_news(coefficients.system, coefficients):
            return [EphemerisMessage(ionosphere=[coefficients])]
        return []

    def _is_news(self, key: str, content: msgspec.Struct) -> bool:
        digest = zlib.crc32(msgspec.msgpack.encode(content))
        previous, self._state.sent[key] = self._state.sent.get(key), digest
        return digest != previous


def _is_rtcm_correction(frame: bytes) -> bool:
    return frame[0] == RTCM and rtcm_type(frame) in ssr.NUMBERS


def _is_rtcm_observation(frame: bytes) -> bool:
    return frame[0] == RTCM and rtcm_type(frame) in rtcm_observations.OBSERVATIONS
