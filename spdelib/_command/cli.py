"""The `spdelib` command. Heavy imports wait until a command needs them."""

from __future__ import annotations

import argparse
import io
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from .faults import is_refusal


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spdelib",
        description="Reproduce Chen, Gan and Wang's experiments on invariant measures of SPDEs.",
    )
    parser.add_argument("--version", action="version", version=f"spdelib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run, listing, copy, refresh = (
        commands.add_parser(name, help=summary, description=summary)
        for name, summary in {
            "reproduce": "run notebooks, and write their figures, tables and an HTML report",
            "list": "show the notebooks with their parameters",
            "copy": "copy notebooks into a folder, for editing",
            "refresh": "execute paired .py notebooks into their .ipynb twins",
        }.items()
    )
    copy.add_argument("folder", type=Path, metavar="DIR", help="where to put them")
    for command in (run, listing, copy, refresh):
        command.add_argument(
            "notebooks", nargs="*", default=[], metavar="NOTEBOOK",
            help="a name with or without its number, a number, or a file (default: all)",
        )  # fmt: skip
    add = run.add_argument
    add(
        "--profile",
        default="quick",
        metavar="quick|paper",
        help="the defaults, or the printed parameters (a quarter of an hour on two cores)",
    )
    add(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in each notebook that has it",
    )
    add(
        "-f", "--file", type=Path, action="append", default=[], help="a YAML or JSON parameter file"
    )
    add(
        "-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    add("--workers", metavar="N", help="processes to use (default: every usable core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--checkpoint", type=Path, metavar="DIR", help="keep checkpoints here, also when done")
    add("--fresh", action="store_true", help="resume nothing, and start from the beginning")
    refresh.add_argument("--timings", action="store_true", help="replace stored timings too")
    refresh.add_argument(
        "--overwrite",
        action="store_true",
        help="go on if the .ipynb has cells of its own; keeps a copy",
    )
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from .._reading import inputs
    from . import catalogue

    if arguments.command == "reproduce":
        overrides = {name: value.strip() for name, value in arguments.parameter}
        plan = catalogue.plan(arguments.notebooks, arguments.profile, arguments.file, overrides)
        workers = None if arguments.workers is None else inputs.count("workers", arguments.workers)
        from .runner import reproduce

        profile, output = arguments.profile.strip().lower(), arguments.output.expanduser()
        reproduce(
            plan,
            output,
            profile,
            arguments.checkpoint,
            arguments.fresh,
            workers,
            arguments.scheduler,
        )
        return
    sources = [catalogue.find(word) for word in arguments.notebooks or catalogue.shipped()]
    if arguments.command == "list":
        for source in sources:
            print(source.stem)
            for name, parameter in catalogue.declared(source).items():
                print(f"    {f'{name} = {parameter.text}':40}  {parameter.meaning}")
        return
    from . import stored

    if arguments.command == "copy":
        stored.copy(sources, arguments.folder)
        print(f"Copied {len(sources)} notebooks to {arguments.folder}")
        return
    for source in sources:
        stored.refresh(source, arguments.timings, arguments.overwrite)
        print(f"Refreshed {source.stem}", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 2 for bad input, 1 for a failure and 130 for Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    for k in range(2, len(words)):
        if words[k - 2] in ("-p", "--parameter"):  # argparse would take "-u^3" for an option
            words[k] = f" {words[k]}"
    parser = _parser()
    arguments, rest = parser.parse_known_args(words)
    if any(word.startswith("-") for word in rest):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    arguments.notebooks = [*arguments.notebooks, *rest]  # names may also follow the options
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        _run(arguments)
    except KeyboardInterrupt:
        print("spdelib: interrupted; the same command resumes the run", file=sys.stderr)
        return 130
    except (ValueError, TypeError, SyntaxError, OSError, RuntimeError) as error:
        if not isinstance(error, OSError | SyntaxError) and not is_refusal(error):
            traceback.print_exc()
            return 1
        print(f"spdelib: {error}", file=sys.stderr)
        return 1 if isinstance(error, OSError | RuntimeError) else 2
    return 0
