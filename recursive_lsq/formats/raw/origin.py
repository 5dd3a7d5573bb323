"""Whose measurements a stream holds.

A rover's log often holds the corrections that it received, which look just like its own measurements. So each
RTCM station is judged by the fix that the receiver reports for itself, and only one is followed at a time.
"""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from recursive_lsq.formats.advice import BASE_ADVICE, ONLY_CORRECTIONS
from recursive_lsq.formats.raw.fixes import ReceiverFix
from recursive_lsq.gnss.core.observations import Station
from recursive_lsq.gnss.core.time import DAY_S

_MAX_STATIONS = 16
# A station is the receiver itself while their positions are this near, by whether the fix is an RTK one.
_SAME_PLACE_M = {False: 50.0, True: 0.5}
# Each fix is a vote. A stray one changes nothing, and a rover that passes by its base does not become it.
_MOST_VOTES_FOR, _MOST_VOTES_AGAINST = 5, 600
_RTK_MEMORY = 20  # fixes, since not every kind of message tells an RTK fix from another
_FIX_WAIT_S = 2.0  # receivers report their fix at least once a second
_POSITION_WAIT_S = 31.0  # stations send their position at least twice a minute
_SILENT_INTERVALS = 2.5  # after which another station may take over
_LONGEST_INTERVAL_S = 30.0
_OVERLAPS = 3  # epochs in common that show two stations to be there at once, and not one after the other


class _Sender(msgspec.Struct):
    station: Station
    observes: bool = False
    votes: int = 0  # above zero it is the receiver itself, below zero another
    distance_m: float | None = None  # from the receiver's latest fix
    heard: bool = False  # since the last epoch of the station that is followed
    overlaps: int = 0
    computed: bool = False  # a network's virtual station, as its position message says


class Origin(msgspec.Struct):
    """The `note_` methods take each frame as it arrives; the others take it when it is decoded."""

    base: bool = False  # the stream is read for a base's measurements, and not for the receiver's own
    senders: dict[int, _Sender] = {}  # by station ID
    fix: ReceiverFix | None = None
    rtk_memory: int = 0
    recent_place: tuple[float, float] | None = None  # of the latest fix that was decoded
    recent_time: float | None = None  # of the first epoch after that fix
    has_own_raw: bool = False  # measurements in the receiver's own protocol, which cannot be another's
    first_times: dict[int, float] = {}  # by message number, while `elapsed_s` matters
    elapsed_s: float = 0.0  # since the first observations
    followed: int | None = None
    time: float = 0.0  # of its latest observations
    interval_s: float = _LONGEST_INTERVAL_S
    changes: int = 0  # from one station to another

    def note_observations(self, number: int, seconds: float, station_id: int | None) -> None:
        """`station_id` is None for the receiver's own protocol."""
        if station_id is None:
            self.has_own_raw = True
        else:
            self._sender(station_id).observes = True
        since_first_s = (seconds - self.first_times.setdefault(number, seconds)) % DAY_S
        if since_first_s < DAY_S / 2:
            self.elapsed_s = max(self.elapsed_s, since_first_s)

    def note_description(self, station_id: int, fields: Mapping[str, Any], computed: bool | None) -> None:
        """What is said first of a station also holds for the observations that are still waiting."""
        sender = self._sender(station_id)
        if computed is not None:
            sender.computed = computed
        self.describe(
            station_id, {name: value for name, value in fields.items() if not getattr(sender.station, name)}
        )

    def note_receipt(self, station_id: int) -> None:
        """The receiver says that it got a station's observations. Its first fix decides afresh.

        A sender without a position may be the rover itself, under the same ID as its base.
        """
        if (sender := self.senders.get(station_id)) and sender.station.position_m:
            sender.votes = sender.votes or -1

    def note_fix(self, fix: ReceiverFix) -> None:
        if self.fix is None and self.elapsed_s <= _FIX_WAIT_S:
            self.take_fix(fix)  # for the epochs that wait before it
        self.fix = fix
        self.rtk_memory = _RTK_MEMORY if fix.rtk else max(self.rtk_memory - 1, 0)
        for sender in self.senders.values():
            self._vote(sender)

    def is_undecided(self, patience_s: float) -> bool:
        """Whether frames should wait for what is likely to come soon, and else for `patience_s` of data."""
        if self.elapsed_s >= max(patience_s, _POSITION_WAIT_S):
            return False
        observers = [sender for sender in self.senders.values() if sender.observes]
        if not observers:
            return self.base and self.has_own_raw and self.elapsed_s < max(patience_s, _FIX_WAIT_S)
        if self.has_own_raw and not self.base:
            return False
        if any(sender.station.position_m for sender in observers):
            wait_s = _FIX_WAIT_S if self.fix is None and not self.base else 0.0
        else:
            wait_s = _POSITION_WAIT_S if self.rtk_memory and not self.base else 0.0
        return self.elapsed_s < max(patience_s, wait_s)

    def describe(self, station_id: int, fields: Mapping[str, Any]) -> None:
        sender = self._sender(station_id)
        before = sender.station
        if before.position_m and fields.get("position_m") == before.position_m:
            return  # a station may send both 1005 and 1006
        if (station := msgspec.structs.replace(before, **fields)) != before:
            sender.station = station
        if station.position_m != before.position_m:
            sender.votes = 0
            self._vote(sender)

    def take_fix(self, fix: ReceiverFix) -> None:
        self.recent_place, self.recent_time = fix.place, None

    def fix_to_check(self, time: float) -> tuple[float, float] | None:
        """The receiver's recent fix, if the followed station gives no position to compare it with."""
        if self.base or self.recent_place is None or (self.station and self.station.position_m):
            return None
        self.recent_time = self.recent_time or time
        return self.recent_place if abs(time - self.recent_time) <= _FIX_WAIT_S else None

    @property
    def is_unverified(self) -> bool:
        """Whether the followed station is a base that no fix has shown to be the receiver itself."""
        sender = None if self.followed is None or self.base else self._sender(self.followed)
        return sender is not None and sender.station.position_m is not None and not sender.votes

    @property
    def station(self) -> Station | None:
        """The station that is followed."""
        return None if self.followed is None else self._sender(self.followed).station

    @property
    def has_rtcm(self) -> bool:
        return any(sender.observes for sender in self.senders.values())

    def is_anothers(self, station_id: int) -> bool:
        """Whether a station's observations are corrections that the receiver got, or well may be."""
        sender = self._sender(station_id)
        return sender.votes < 0 or (self.has_own_raw and not sender.votes and bool(sender.station.position_m))

    def follows(self, station_id: int, time: float) -> bool:
        """Whether to take a station's observations at this GPS time. It may become the followed one."""
        if self.followed is None:
            observers = [number for number, sender in self.senders.items() if sender.observes]
            self.followed, self.time = max([station_id, *observers], key=self._rank), time
        if station_id != self.followed:
            sender = self._sender(station_id)
            sender.heard = True
            silent = time - self.time > _SILENT_INTERVALS * self.interval_s and sender.overlaps < _OVERLAPS
            if not silent and self._rank(station_id) <= self._rank(self.followed):
                return False
            self.followed, self.time, self.changes = station_id, time, self.changes + 1
        if time > self.time:
            self.interval_s = min(time - self.time, _LONGEST_INTERVAL_S)
            for sender in self.senders.values():
                sender.overlaps, sender.heard = sender.overlaps + sender.heard, False
        self.time = time
        return True

    def notes(self) -> list[str]:
        notes = []
        for number, sender in self.senders.items():
            if self.base and sender.observes and self.has_own_raw and sender.votes < 0:
                notes.append(f"the base is RTCM station {number}, and not the receiver that wrote the log")
            elif not self.base and sender.observes and self.is_anothers(number):
                notes.append(self._corrections_note(number, sender))
        if not self.base and self.followed is not None and self._sender(self.followed).computed:
            notes.append(
                f"RTCM station {self.followed} says that it is a network's virtual station: "
                "a solution from its observations is that station's position, and no receiver's"
            )
        if self.changes:
            notes.append(f"the RTCM station changed, last to {self.followed}: these may be several receivers")
        placed = [number for number, sender in self.senders.items() if sender.station.position_m]
        if self.base and placed and self.followed is not None and self.followed not in placed:
            notes.append(
                f"the observations are of station {self.followed} and the position is of station "
                f"{placed[0]}, so it is not used: give the base's position"
            )
        return notes

    def caveats(self) -> list[str]:
        if not self.is_unverified:
            return []
        return [
            f"the positions are those of RTCM reference station {self.followed}. The log has no fix of the "
            "receiver's own, so it may be that station's log or only the corrections that a rover got"
        ]

    def _corrections_note(self, number: int, sender: _Sender) -> str:
        away = (
            "" if sender.distance_m is None else f", {sender.distance_m:.0f} m from the receiver's own fix,"
        )
        subject = f"the RTCM observations of station {number}{away}"
        if self.has_own_raw or self.followed not in (None, number):
            return f"{subject} are not used: if they are a base's, {BASE_ADVICE}"
        return f"{subject} {ONLY_CORRECTIONS}"

    def _rank(self, station_id: int) -> tuple[int, int]:
        """A rover is the receiver itself, and sends no position of its own. A base is the opposite."""
        sender = self._sender(station_id)
        own, unplaced = (sender.votes > 0) - (sender.votes < 0), sender.station.position_m is None
        return (-own, -unplaced) if self.base else (own, unplaced)

    def _vote(self, sender: _Sender) -> None:
        if self.fix is None or sender.station.position_m is None:
            return
        distance_m = self.fix.distance_m(sender.station.position_m)
        if distance_m == math.inf:
            # A receiver without a fix has no full sky of measurements; but its first fix decides afresh.
            sender.votes = sender.votes or -1
            return
        votes = sender.votes if sender.distance_m is not None else 0
        vote = 1 if distance_m <= _SAME_PLACE_M[self.rtk_memory > 0] else -1
        sender.votes = max(-_MOST_VOTES_AGAINST, min(votes + vote or vote, _MOST_VOTES_FOR))
        sender.distance_m = distance_m

    def _sender(self, station_id: int) -> _Sender:
        if station_id not in self.senders:
            if len(self.senders) >= _MAX_STATIONS:
                del self.senders[next(number for number in self.senders if number != self.followed)]
            self.senders[station_id] = _Sender(Station(id=station_id))
        return self.senders[station_id]
