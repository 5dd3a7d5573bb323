"""From SBF blocks to epochs, broadcast orbits and Galileo HAS corrections."""

import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from recursive_lsq.formats.has.pages import HasDecoder
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar, UtcParameters
from recursive_lsq.formats.raw.orbits import Broadcast
from recursive_lsq.formats.raw.signals import Locks
from recursive_lsq.formats.raw.subframes import Subframes
from recursive_lsq.formats.sbf import navigation, raw_bits
from recursive_lsq.formats.sbf.blocks import BODY_START, block_number, block_time, require
from recursive_lsq.formats.sbf.measurements import read_measurements
from recursive_lsq.formats.stations import antenna_name, equipment_name
from recursive_lsq.gnss.core.observations import Epoch, Station
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

_MEASUREMENTS, _COMPRESSED_MEASUREMENTS, _RECEIVER_SETUP, _RECEIVER_TIME = 4027, 4109, 5902, 5914
_LEAP_SECONDS = struct.Struct("<6xb")  # in ReceiverTime; negative while unknown
_UTC_BLOCKS = (5894, 4031)  # GPSUtc and GALUtc
_UTC = struct.Struct("<19xbBBb")  # in both, the fields of UtcParameters
_SETUP = struct.Struct("<2x60s100x20s40x20s")  # the names of marker, receiver and antenna


class Decoded(NamedTuple):
    """What one block gave."""

    epoch: Epoch | None = None
    broadcast: Broadcast | None = None
    ionosphere: tuple[str, Klobuchar] | None = None  # with the satellite that sent it
    corrections: Sequence[CorrectionsMessage] = ()


def note_date(block: bytes, calendar: Calendar) -> bool:
    """Every block has the date, once the receiver does. Returns whether the block has more to decode."""
    if time := block_time(block):
        calendar.time = time[0] * WEEK_S + time[1]
    return time is not None or block_number(block) == _RECEIVER_SETUP


def measurement_tow(block: bytes) -> float | None:
    """The seconds of the week, if the block holds measurements."""
    time = block_time(block) if block_number(block) == _MEASUREMENTS else None
    return time[1] if time else None


class SbfDecoder(msgspec.Struct):
    """What is remembered from one block to the next."""

    locks: Locks = msgspec.field(default_factory=Locks)
    subframes: Subframes = msgspec.field(default_factory=Subframes)
    has: HasDecoder = msgspec.field(default_factory=HasDecoder)
    station: Station | None = None

    def decode(self, block: bytes, calendar: Calendar, now: float | None, skipped: Counter[str]) -> Decoded:
        """Raises BadFrame for a block that cannot be used. Blocks of other kinds give nothing."""
        number = block_number(block)
        if number == _RECEIVER_SETUP:
            self.station = _read_station(block)
        if number == _COMPRESSED_MEASUREMENTS and self.locks.time is None:
            raise BadFrame("SBF Meas3 block(s): have the receiver send MeasEpoch")
        if (stamp := block_time(block)) is None:
            if number == _MEASUREMENTS:
                raise BadFrame("epoch(s) measured before the receiver knew the time")
            return Decoded()
        week, tow = stamp
        time = week * WEEK_S + tow
        if number == _MEASUREMENTS:
            if epoch := self.locks.epoch(week, tow, read_measurements(block), skipped):
                calendar.move_to(time, now)
            return Decoded(epoch=epoch)
        if not calendar.exact:
            calendar.time = time
        if number == _RECEIVER_TIME:
            require(block, BODY_START + _LEAP_SECONDS.size)
            if (count := _LEAP_SECONDS.unpack_from(block, BODY_START)[0]) >= 0:
                calendar.stated_leaps = count
        if number in _UTC_BLOCKS:
            require(block, BODY_START + _UTC.size)
            calendar.note_utc(UtcParameters(*_UTC.unpack_from(block, BODY_START)))
        if number == raw_bits.GALILEO_CNAV:
            page = raw_bits.read_page(block)
            return Decoded(corrections=self.has.add(page, time) if page else ())
        if number in raw_bits.BLOCKS and (subframe := raw_bits.read_subframe(number, block, week, tow)):
            broadcast, model = self.subframes.add(subframe, time, calendar)
            return Decoded(broadcast=broadcast, ionosphere=(subframe.sat, model) if model else None)
        if number in navigation.EPHEMERIDES:
            return Decoded(broadcast=navigation.read_ephemeris(number, block, time))
        if number in navigation.IONOSPHERES:
            return Decoded(ionosphere=navigation.read_ionosphere(number, block))
        return Decoded()


def _read_station(block: bytes) -> Station:
    require(block, BODY_START + _SETUP.size)
    name, receiver, antenna = map(_text, _SETUP.unpack_from(block, BODY_START))
    return Station(name=name, receiver=receiver, antenna=antenna_name(antenna))


def _text(field: bytes) -> str:
    return equipment_name(field.partition(b"\0")[0].decode("latin-1"))
