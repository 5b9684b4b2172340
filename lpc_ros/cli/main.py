"""Learning-based predictive control: try it on a simulated plant, or check your own data."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

import lpc_ros.nodes  # noqa: F401 - limits BLAS to one thread, before NumPy loads

COMMANDS = {  # and their modules
    "demo": "demo",
    "simulate": "simulate",
    "collect": "collect",
    "inspect": "inspect.command",
    "probe": "probe.command",
    "reproduce": "paper.reproduce",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="lpc", description=__doc__)
    commands = parser.add_subparsers(dest="subcommand", metavar="COMMAND", required=True)
    # Only the chosen command is imported, so that it does not wait for the others' libraries.
    for name in [word for word in words[:1] if word in COMMANDS] or COMMANDS:
        module = importlib.import_module(f"lpc_ros.cli.{COMMANDS[name]}")
        summary = (module.__doc__ or "").strip().partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.configure(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack ± and the letters of a signal's name
        sys.stdout.reconfigure(errors="replace")
    try:
        return args.run(args)
    except BrokenPipeError:  # as under `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print(f"lpc {words[0]}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
