"""Options that several commands share."""

from typing import Annotated

from typer import Option

CORRECTIONS = "Corrections"
DEFAULT_PORT = 8050

BasePositionOption = Annotated[
    str | None,
    Option(
        metavar="POINT",
        help="The base's antenna reference point, as X,Y,Z or LAT,LON,HEIGHT. It wins over the base's data.",
        rich_help_panel=CORRECTIONS,
    ),
]
AntennaOption = Annotated[
    str | None,
    Option(metavar="NAME", help="The rover's antenna, as ANTEX spells it.", rich_help_panel=CORRECTIONS),
]
TilesOption = Annotated[
    str | None,
    Option(
        metavar="URL",
        help="Draw a map from this server: https://HOST/{z}/{x}/{y}.png. Without it, nothing is fetched.",
        rich_help_panel="Map",
    ),
]
AttributionOption = Annotated[
    str | None, Option(metavar="TEXT", help="The credit that the map's terms ask for.", rich_help_panel="Map")
]
