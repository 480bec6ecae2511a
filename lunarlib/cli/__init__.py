"""The ``lunarlib`` command. Nothing heavy is imported until a command needs it."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

from lunarlib.cli.arguments import parser
from lunarlib.errors import ChapterError, InputError
from lunarlib.qc.finding import Finding, listener

__all__ = ["main"]


def _show(finding: Finding) -> None:
    print(f"{finding.severity}: {finding.labelled}", file=sys.stderr)


def _stop(*_: Any) -> None:
    raise KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 2 for bad input, 1 for any other failure, and else 0."""
    arguments = parser().parse_args(argv)
    module, function = arguments.action.split(":")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, _stop)
    token = listener.set(cache(_show))  # the cache shows each finding once
    try:
        return getattr(importlib.import_module(f"lunarlib.cli.{module}"), function)(arguments) or 0
    except BrokenPipeError:  # the reader of our output, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, ChapterError, OSError) as error:
        print(f"lunarlib: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, ChapterError) else 2
    except KeyboardInterrupt:
        print("lunarlib: interrupted; earlier results are as they were", file=sys.stderr)
        return 130
    finally:
        listener.reset(token)
        signal.signal(signal.SIGTERM, before)
