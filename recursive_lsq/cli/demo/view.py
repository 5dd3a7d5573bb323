"""What the demo prints: a live view on a terminal, plain lines anywhere else."""

import contextlib
import math
from collections.abc import Callable, Iterator

from rich.console import Console, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from recursive_lsq.cli.demo.drive import EPOCHS_A_SECOND, Injected, Scoreboard
from recursive_lsq.dashboard.samples import Sample

_STATUS_STYLES = {
    "ok": "green",
    "adapted": "cyan",
    "coasting": "yellow",
    "unreliable": "red",
    "waiting": "dim",
}
_LABEL_WIDTH = 10
_WIDEST = 110
_OTHER_LINES = 18  # of the terminal, that the list of faults cannot have


@contextlib.contextmanager
def view(scoreboard: Scoreboard) -> Iterator[Callable[[], None]]:
    """Yields the function that shows what is new on the scoreboard."""
    console = Console()
    if not (console.file.isatty() and console.is_interactive):
        yield _PlainLines(scoreboard).update
        return
    with Live(console=console, auto_refresh=False) as live:
        yield lambda: live.update(_panel(scoreboard, console), refresh=True)


def print_summary(scoreboard: Scoreboard) -> None:
    judged = [each for each in scoreboard.injected if each.answer or each.missed]
    caught = sum(each.answer is not None for each in judged)
    print(f"Summary: {scoreboard.epochs} epochs; {caught} of {len(judged)} injected faults caught.")
    figures = scoreboard.summary.figures()
    if figures["fixes"]:
        print("Fixes: " + ", ".join(f"{count} {fix}" for fix, count in figures["fixes"].items()) + ".")
    if figures["compared"]:
        print(f"{scoreboard.summary.accuracy_text()}.")
    print(
        "Next: `recursive-lsq replay FILE...` for your own logs, `recursive-lsq live SOURCE` for a receiver."
    )


def _position(sample: Sample) -> str:
    if not sample.position:
        return "no position yet"
    latitude, longitude, height = sample.position
    return f"{latitude:.6f} N {longitude:.6f} E {height:.1f} m"


def _accuracy(sample: Sample) -> str:
    if not (sample.error and sample.ellipse):
        return "-"
    return f"error {math.hypot(*sample.error[:2]):.3f} m, 95% ellipse {sample.ellipse[0]:.3f} m"


def _test(sample: Sample) -> str:
    if not sample.test:
        return "untested"
    statistic, critical = sample.test
    return (
        f"passed, {statistic:.0f} < {critical:.0f}"
        if statistic <= critical
        else f"exceeded, {statistic:,.0f} > {critical:.0f}"
    )


class _PlainLines:
    """A line a second, and one for each fault, each verdict and each change of fix."""

    def __init__(self, scoreboard: Scoreboard) -> None:
        self._scoreboard = scoreboard
        self._epoch = self._announced = self._judged = self._fix_changes = 0

    def update(self) -> None:
        board = self._scoreboard
        for epoch, text in board.fix_changes[self._fix_changes :]:
            self._say(epoch, f"FIX       {text}")
            self._fix_changes += 1
        for injected in board.injected[self._announced :]:
            self._say(injected.epoch, f"INJECTED  {injected.description}")
            self._announced += 1
        for injected in board.injected[self._judged :]:
            if injected.answer or injected.missed:
                self._say(board.epochs, f"CAUGHT    {injected.answer}" if injected.answer else "MISSED")
                self._judged += 1
        if board.epochs > self._epoch and board.epochs % EPOCHS_A_SECOND == 1:
            sample = board.recent[-1]
            self._say(
                sample.epoch,
                f"{sample.status:9} {_position(sample)}; {_accuracy(sample)}; test {_test(sample)}",
            )
        self._epoch = board.epochs

    @staticmethod
    def _say(epoch: int, text: str) -> None:
        # ASCII, whatever the encoding of the pipe or the file.
        print(f"epoch {epoch:4}  {text}".encode("ascii", "replace").decode(), flush=True)


def _panel(scoreboard: Scoreboard, console: Console) -> RenderableType:
    if not scoreboard.recent:
        return Text("Waiting for the first solution")
    width = min(console.width - 3, _WIDEST)  # the echo of Ctrl-C must not wrap the last line
    unicode = not console.options.ascii_only
    sample = scoreboard.recent[-1]
    used, seen = sample.satellites or (0, 0)
    speed = f", {3.6 * sample.quantities[3][1]:.0f} km/h" if len(sample.quantities) > 3 else ""
    status = Text.assemble((sample.status, f"bold {_STATUS_STYLES[sample.status]}"))
    status.append(f"  epoch {sample.epoch}, {used} of {seen} satellites")
    chart = _chart(list(scoreboard.recent)[-max(width - _LABEL_WIDTH - 6, 1) :], unicode)
    since, fix = scoreboard.fix_changes[-1]
    age = "" if sample.correction_age is None else f"; base {sample.correction_age:.0f} s old"
    lines = [
        ("Status", status),
        ("Fix", Text(f"{fix}, since epoch {since}{age}", "green" if sample.fix == "fixed" else "yellow")),
        ("Position", Text(_position(sample) + speed)),
        ("Accuracy", Text(_accuracy(sample))),
        ("Model test", Text(_test(sample))),
        *(("", line) for line in chart),
        ("", Text()),
    ]
    for injected in scoreboard.injected[-max((console.height - _OTHER_LINES) // 2, 1) :][-5:]:
        lines += [(f"epoch {injected.epoch}", Text.assemble(("injected ", "yellow"), injected.description))]
        lines += [("", _verdict(injected))]
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", width=_LABEL_WIDTH, no_wrap=True)
    table.add_column(
        no_wrap=True, overflow="ellipsis" if unicode else "crop", width=max(width - _LABEL_WIDTH - 6, 1)
    )
    for line in lines:
        table.add_row(*line)
    return Panel(table, title="Simulated drive", subtitle="Ctrl-C stops", width=width, border_style="blue")


def _verdict(injected: Injected) -> Text:
    if injected.answer:
        return Text.assemble(("caught   ", "bold green"), injected.answer)
    return Text("missed", "bold red") if injected.missed else Text("...", "dim")


def _chart(samples: list[Sample], unicode: bool) -> list[Text]:
    """Two lines of bars, a column an epoch. The threshold lies between them: only failures pass it."""
    levels = "▁▂▃▄▅▆▇█" if unicode else "..::||##"
    upper, lower = Text(), Text()
    for ratio in (sample.test_ratio for sample in samples):
        if ratio is not None and ratio > 1:
            upper.append(levels[min(3 + int(4 * math.log10(ratio)), 7)], "cyan")
            lower.append(levels[-1], "cyan")
        else:
            upper.append(" ")
            lower.append(" " if ratio is None else levels[int(7 * ratio)], "blue")
    return [upper, lower]
