"""GeoJSON (RFC 7946): a point for each epoch that has a position."""

import msgspec
from msgspec import UNSET

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.formats.writers.places import place_of
from recursive_lsq.streams.messages.outputs import Solution

_PROPERTIES = (
    "stream", "epoch", "status", "utc", "satellites_used",
    "velocity_east_mps", "velocity_north_mps", "velocity_up_mps", "speed_mps",
    "sigma_east_m", "sigma_north_m", "sigma_up_m", "ellipse_major_m", "ellipse_minor_m",
    "ellipse_azimuth_deg", "horizontal_protection_m", "vertical_protection_m",
    "fix", "fix_reason", "base", "base_id", "baseline_m", "correction_age_s", "ambiguities_fixed",
    "success_rate", "zenith_delay_m", "sigma_zenith_delay_m",
)  # fmt: skip


class GeoJsonWriter(Writer):
    def _begin(self) -> None:
        self._separator = b"\n"
        self._file.write(b'{"type":"FeatureCollection","features":[')

    def write(self, solution: Solution) -> None:
        if (place := place_of(solution)) is None:
            return
        coordinates = round(place.lon_deg, 9), round(place.lat_deg, 9), round(place.height_m, 4)
        properties = {name: getattr(solution, name) for name in _PROPERTIES}
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": coordinates},
            "properties": {name: None if value is UNSET else value for name, value in properties.items()},
        }
        self._file.write(self._separator + msgspec.json.encode(feature))
        self._separator = b",\n"

    def _end(self) -> None:
        self._file.write(b"\n]}\n")
