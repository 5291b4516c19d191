"""The command line: `face fit` and `face transform`."""

import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import make_parser
from .commands import run_fit, run_transform


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A failure is one line on standard error."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("default")
            report = (run_fit if arguments.command == "fit" else run_transform)(arguments)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print("face: error:", *(str(error) or type(error).__name__).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for doubt in doubts:
        print(f"face: warning: {doubt.message}", file=sys.stderr)
    try:
        print(*report, sep="\n", flush=True)
    except BrokenPipeError:  # the outputs are written; Python would complain again when it closes the stream
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
