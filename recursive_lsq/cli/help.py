"""What `--help` prints: plain text, with the options in their groups and examples at the end."""

from typing import Any

from typer.core import TyperCommand

EXAMPLES: dict[str, dict[str, str]] = {
    "demo": {"Watch a simulated drive for a minute": "--duration 60"},
    "live": {
        "A receiver on USB": "serial:///dev/ttyACM0",
        "RTK with a caster's base station, kept as a track": (
            "serial:///dev/ttyACM0 --base ntrip://USER:PASSWORD@HOST:2101/MOUNT --out today.gpx"
        ),
        "A recording, ten times as fast": "rover.obs rover.nav --speed 10",
    },
    "replay": {
        "RINEX to positions and a report": "rover.obs rover.nav --out rover.pos --out rover.html",
        "RTK": "rover.ubx --base base.obs --base-position=52.0116,4.3571,47.31 --out rover.pos",
        "A receiver's bytes from a pipe, as NMEA": "- --format nmea",
        "A regression on a table": "loads.csv --response strain --intercept --out estimates.csv",
    },
    "serve": {
        "A trial, with the embedded broker": "",
        "In production": "--broker mqtt://broker:1883 --state-dir /var/lib/recursive-lsq --metrics-port 9100",
    },
    "feed": {
        "A receiver on USB": "serial:///dev/ttyACM0 --stream rover",
        "A recording, as fast as it is solved": "rover.obs rover.nav --stream rover --speed max",
    },
    "dashboard": {
        "The streams of another machine's broker": "--broker mqtt://broker:1883",
        "With a street map": "--tiles 'https://HOST/{z}/{x}/{y}.png' --attribution '© Its makers'",
    },
    "report": {"Errors against a surveyed point": "solutions.jsonl --out run.html --truth 52.0,4.37,50.0"},
    "simulate": {"A drive and its truth": "--out drive.jsonl"},
    "kafka": {"A worker": "--broker kafka:9092"},
}


class PlainHelpCommand(TyperCommand):
    """A command whose help names no Python types. Typer's own shows `<bool>` and `<list[Path]>`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters = [each for each in self.get_params(ctx) if not getattr(each, "hidden", False)]
        arguments = [_placeholder(each) for each in parameters if _is_argument(each)]
        required = [_usage(each) for each in parameters if each.required and not _is_argument(each)]
        formatter.write_usage(ctx.command_path, " ".join([*arguments, *required, "[OPTIONS]"]))
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(self.help or "")
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in parameters:
            usual = "Arguments" if _is_argument(each) else "Options"
            title = getattr(each, "rich_help_panel", None) or usual
            groups.setdefault(title, []).append((_usage(each), _description(each)))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
        with formatter.section("Examples"):
            for purpose, words in EXAMPLES[self.name or ""].items():
                # Not wrapped, so that a line can be copied.
                formatter.write(f"  # {purpose}\n  {ctx.command_path} {words}".rstrip() + "\n")


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _placeholder(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())


def _usage(parameter: Any) -> str:
    if _is_argument(parameter):
        return _placeholder(parameter)
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {_placeholder(parameter)}"


def _description(parameter: Any) -> str:
    default = parameter.default
    shown = (
        parameter.show_default and isinstance(default, str | int | float) and not isinstance(default, bool)
    )
    return f"{parameter.help or ''} Default: {default}." if shown else parameter.help or ""
