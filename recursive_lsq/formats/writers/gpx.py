"""GPX 1.1: one track, with a new segment after each loss of position."""

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.formats.writers.places import Place, place_of, xml_text
from recursive_lsq.streams.messages.outputs import Solution
from recursive_lsq.version import __version__

_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<gpx version="1.1" creator="recursive-lsq {__version__}" xmlns="http://www.topografix.com/GPX/1/1">\n'
    "<trk>\n"
)


class GpxWriter(Writer):
    def _begin(self) -> None:
        self._named = self._in_segment = False
        self._file.write(_HEAD.encode())

    def write(self, solution: Solution) -> None:
        place = place_of(solution)
        if not self._named:
            self._named = True
            self._file.write(f"<name>{xml_text(solution.stream)}</name>\n".encode())
        self._segment(place is not None)
        if place:
            self._file.write(_point(solution, place).encode())

    def _segment(self, wanted: bool) -> None:
        if wanted != self._in_segment:
            self._file.write(b"<trkseg>\n" if wanted else b"</trkseg>\n")
            self._in_segment = wanted

    def _end(self) -> None:
        self._segment(False)
        self._file.write(b"</trk>\n</gpx>\n")


def _point(solution: Solution, place: Place) -> str:
    altitude, geoid = place.altitude_and_geoid_m()
    longitude = round(place.lon_deg, 9)
    dops = (("hdop", solution.hdop), ("vdop", solution.vdop), ("pdop", solution.pdop))
    # The schema fixes the order of the elements, and allows -180° but not 180°.
    return (
        f'<trkpt lat="{place.lat_deg:.9f}" lon="{-180 if longitude == 180 else longitude:.9f}">'
        f"<ele>{altitude:.3f}</ele><time>{place.time}</time><geoidheight>{geoid:.1f}</geoidheight>"
        f"<type>{solution.status}</type><fix>{_fix(solution)}</fix>"
        f"<sat>{solution.satellites_used or 0}</sat>"
        + "".join(f"<{name}>{dop:.2f}</{name}>" for name, dop in dops if dop)
        + "</trkpt>\n"
    )


def _fix(solution: Solution) -> str:
    if solution.status not in ("ok", "adapted"):
        return "none"
    return "3d" if (solution.fix or "single") == "single" else "dgps"
