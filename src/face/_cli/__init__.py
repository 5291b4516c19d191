"""The command line: `face fit` and `face transform`."""

import os
import sys
import warnings
from collections.abc import Sequence

from .._errors import FaceWarning
from .arguments import make_parser
from .commands import run_fit, run_transform
from .report import as_json


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A failure is one line on standard error."""
    arguments = make_parser().parse_args(argv)
    run = run_fit if arguments.command == "fit" else run_transform

    def approve() -> None:
        doubts = [warning.message for warning in caught if isinstance(warning.message, FaceWarning)]
        if arguments.strict and doubts:
            raise ValueError(
                f"--strict stops at {len(doubts)} warning(s), the first {doubts[0].code}: {doubts[0]}"
            )

    try:
        with warnings.catch_warnings(record=True, action="default") as caught:
            report = run(arguments, approve)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        message = " ".join((str(error) or type(error).__name__).split())
        print("face: error:", message, file=sys.stderr)
        if arguments.json:
            _print([as_json({"error": message}, caught)])
        return 1
    except KeyboardInterrupt:
        return 130
    if arguments.json:
        _print([as_json(report.fields(), caught)])
        return 0
    for warning in caught:
        print(f"face: warning: {warning.message}", file=sys.stderr)
    _print(report.lines())
    return 0


def _print(lines: list[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the outputs are written; Python would complain again when it closes the stream
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
