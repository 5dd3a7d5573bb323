"""KML 2.2: a timed point for each epoch, coloured by status, and a line through each unbroken run."""

import shutil
import tempfile

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.formats.writers.places import place_of, xml_text
from recursive_lsq.streams.messages.outputs import Solution

# Alpha, blue, green, red.
_COLOURS = {"ok": "ff50b000", "adapted": "ff00c0ff", "coasting": "ffb0b0b0", "unreliable": "ff2020e0"}
_HEAD = b'<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n<Document>\n'
_STYLES = (
    '<Style id="track"><LineStyle><color>ffe08020</color><width>3</width></LineStyle></Style>\n'
    + "".join(
        f'<Style id="{status}"><IconStyle><color>{colour}</color><scale>0.4</scale></IconStyle></Style>\n'
        for status, colour in _COLOURS.items()
    )
)
_LINE_START = (
    b"<Placemark><name>Track</name><styleUrl>#track</styleUrl>"
    b"<LineString><altitudeMode>absolute</altitudeMode><coordinates>\n"
)
_LINE_END = b"</coordinates></LineString></Placemark>\n"


class KmlWriter(Writer):
    """The lines follow the points, so they wait in a temporary file."""

    def _begin(self) -> None:
        self._lines = tempfile.TemporaryFile()  # noqa: SIM115  closed by _end
        self._named = False
        self._run = 0  # points since the last loss of position
        self._previous = b""
        self._file.write(_HEAD)

    def write(self, solution: Solution) -> None:
        place = place_of(solution)
        self._name(solution.stream)
        if place is None:
            self._end_line()
            return
        coordinates = f"{place.lon_deg:.9f},{place.lat_deg:.9f},{place.altitude_and_geoid_m()[0]:.3f}"
        self._file.write(
            f"<Placemark><description>Epoch {solution.epoch}: {solution.status}</description>"
            f"<TimeStamp><when>{place.time}</when></TimeStamp><styleUrl>#{solution.status}</styleUrl>"
            "<Point><altitudeMode>absolute</altitudeMode>"
            f"<coordinates>{coordinates}</coordinates></Point></Placemark>\n".encode()
        )
        self._extend_line(f"{coordinates}\n".encode())

    def _name(self, name: str) -> None:
        if not self._named:
            self._named = True
            self._file.write(
                f"<name>{xml_text(name)}</name>\n{_STYLES}<Folder><name>Epochs</name>\n".encode()
            )

    def _extend_line(self, vertex: bytes) -> None:
        self._run += 1
        if self._run == 2:  # a line needs two
            self._lines.write(_LINE_START + self._previous)
        if self._run >= 2:
            self._lines.write(vertex)
        self._previous = vertex

    def _end_line(self) -> None:
        if self._run >= 2:
            self._lines.write(_LINE_END)
        self._run = 0

    def _end(self) -> None:
        with self._lines:
            self._name("No solutions")
            self._end_line()
            self._file.write(b"</Folder>\n")
            self._lines.seek(0)
            shutil.copyfileobj(self._lines, self._file)
        self._file.write(b"</Document>\n</kml>\n")
