"""The brian-events command. Each module holds the subcommands of one kind, and calls the public API."""

import argparse
import signal
import sys
import warnings
from collections.abc import Sequence

from brian_events import ResultWarning, SimulationError, __version__

from . import analyze, simulate, system


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="brian-events", description="The timing of excitable neurons. Times are in ms, voltages in mV."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (simulate, analyze, system):
        module.add_commands(commands)
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ResultWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            return options.command(options) or 0
    except BrokenPipeError:  # the reader, such as head, has seen enough
        sys.stdout = None
        return 0
    except (ValueError, TypeError, OSError, SimulationError) as error:
        print(f"brian-events: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("brian-events: interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT
