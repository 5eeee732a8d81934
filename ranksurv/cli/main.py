"""The entry point: parse, run, and turn failures into one message."""

import gc
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from ranksurv.cli.parser import COMMANDS, parse
from ranksurv.cli.running import Options, print_notes
from ranksurv.core.errors import RanksurvError
from ranksurv.core.messages import for_command_line
from ranksurv.core.output import protecting

BAD_INPUT, OUR_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. Only a cross-check that disagrees gives 1."""
    if sys.stdout is None:
        return _stop("error: standard output is closed, so there is nowhere to print.", BAD_INPUT)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # an item's name must not stop the run
    try:
        try:
            return _run(parse(argv))
        finally:
            sys.stdout.flush()
    except RanksurvError as error:
        return _stop(f"error: {for_command_line(error.message)}", BAD_INPUT)
    except MemoryError:
        return _stop("error: out of memory. Fit fewer rankings or terms.", BAD_INPUT)
    except KeyboardInterrupt:
        return _stop("interrupted", INTERRUPTED)
    except BrokenPipeError:
        _discard(sys.stdout)
        return PIPE_CLOSED
    except OSError as error:  # reading and writing files report their own
        _discard(sys.stdout)
        return _stop(f"error: cannot print the results: {error.strerror}.", BAD_INPUT)
    except Exception:
        return _stop(f"this is a fault in ranksurv.\n{traceback.format_exc()}", OUR_FAULT)


def console() -> int:
    """Run as a process of its own, which need not look for cycles among all that it imports."""
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status


def _run(options: Options) -> int:
    inputs = [
        options[name]
        for name in ("file", "results", "program", "data", "listing")
        if name in options
    ]
    with warnings.catch_warnings(), protecting(*inputs):
        warnings.showwarning = lambda message, *_: print_notes(
            [getattr(message, "args", [message])[0]]
        )
        return COMMANDS[options.pop("command")].run(options) or 0


def _discard(stream: TextIO) -> None:
    """Drop what is left in a broken stream, which Python would try to flush again at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _stop(message: str, status: int) -> int:
    try:
        print(f"ranksurv: {message}", file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)
    return status
