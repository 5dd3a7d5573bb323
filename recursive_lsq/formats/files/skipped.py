"""What a reader left out of a file, so that its user can be told."""

from recursive_lsq.errors import InputError


class Skipped:
    """Counts by cause, each with the place where it first happened."""

    def __init__(self) -> None:
        self._causes: dict[str, tuple[int, int, str]] = {}  # the first line, the count and the place

    def add(self, cause: str, line: int, detail: str = "", count: int = 1) -> None:
        """`cause` is a noun phrase with `(s)` where its plural has one: "unreadable record(s)"."""
        place = f"line {line}: {detail}" if detail else f"line {line}"
        first, so_far, place = self._causes.get(cause, (line, 0, place))
        self._causes[cause] = (first, so_far + count, place)

    def bad_line(self, line: int, error: InputError, skip: bool) -> None:
        """For text that people write and can mend, where going on must be asked for."""
        if not skip:
            raise InputError(f"line {line}: {error} (mend the line, or pass over such lines with --skip-bad)")
        self.add("bad line(s)", line, str(error))

    def notes(self) -> list[str]:
        return [
            f"skipped 1 {cause.replace('(s)', '')} at {place}"
            if count == 1
            else f"skipped {count} {cause.replace('(s)', 's')}, the first at {place}"
            for cause, (_, count, place) in sorted(self._causes.items(), key=lambda each: each[1][0])
        ]
