"""Parse the command line of `spdelib`, run the subcommand, and report its errors.

The other modules are imported only when a subcommand needs them, so that `spdelib --help` does
not load NumPy or Jupyter.
"""

import argparse
import io
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from .._reading.refusals import is_refusal
from .._version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spdelib",
        description="Reproduce Chen, Gan and Wang's experiments on invariant measures of SPDEs.",
    )
    parser.add_argument("--version", action="version", version=f"spdelib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    reproduce, listing, copy, refresh = (
        commands.add_parser(name, help=summary, description=summary)
        for name, summary in {
            "reproduce": "run notebooks, and write their figures, tables and an HTML report",
            "list": "show the notebooks with their parameters",
            "copy": "copy notebooks into a folder, for editing",
            "refresh": "execute .py notebooks, and store the outputs in their paired .ipynb files",
        }.items()
    )
    copy.add_argument("folder", type=Path, metavar="DIR", help="where to put the copies")
    for command in (reproduce, listing, copy, refresh):
        command.add_argument(
            "notebooks", nargs="*", default=[], metavar="NOTEBOOK",
            help="a name with or without its number, a number, or a file (default: all)",
        )  # fmt: skip
    add = reproduce.add_argument
    add(
        "--profile", default="quick", metavar="quick|paper",
        help="the defaults, or the paper's parameters (a quarter of an hour on two cores)",
    )  # fmt: skip
    add(
        "-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="set a parameter in each notebook that has it",
    )  # fmt: skip
    add(
        "-f", "--file", type=Path, action="append", default=[], help="a YAML or JSON parameter file"
    )
    add("-o", "--output", type=Path, default="results", metavar="DIR", help="default: results")
    add("--workers", metavar="N", help="processes to use (default: every usable core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--checkpoint", type=Path, metavar="DIR", help="keep checkpoints here, also when done")
    add("--fresh", action="store_true", help="resume nothing, and start from the beginning")
    add = refresh.add_argument
    add("--timings", action="store_true", help="replace stored timings too")
    add("--overwrite", action="store_true", help="back up and replace an .ipynb with extra cells")
    return parser


def _run_subcommand(args: argparse.Namespace) -> None:
    from .._reading import inputs
    from . import catalogue

    if args.command == "reproduce":
        overrides = {name: value.strip() for name, value in args.parameter}
        plan = catalogue.plan(args.notebooks, args.profile, args.file, overrides)
        workers = None if args.workers is None else inputs.count("workers", args.workers)
        from .runner import reproduce

        profile, output = args.profile.strip().lower(), args.output.expanduser()
        reproduce(plan, output, profile, args.checkpoint, args.fresh, workers, args.scheduler)
        return
    sources = [catalogue.find(word) for word in args.notebooks or catalogue.shipped()]
    if args.command == "list":
        for source in sources:
            print(source.stem)
            for name, parameter in catalogue.declared(source).items():
                print(f"    {f'{name} = {parameter.text}':40}  {parameter.meaning}")
        return
    from . import stored

    if args.command == "copy":
        stored.copy(sources, args.folder)
        print(f"Copied {len(sources)} notebooks to {args.folder}")
        return
    for source in sources:
        stored.refresh(source, args.timings, args.overwrite)
        print(f"Refreshed {source.stem}", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    The status is 0 for success, 2 for bad input, 1 for a failure and 130 for Ctrl-C.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    for k in range(2, len(words)):
        # A leading space stops argparse from taking a value such as "-u^3" for an option.
        if words[k - 2] in ("-p", "--parameter"):
            words[k] = f" {words[k]}"
    parser = _parser()
    args, unparsed = parser.parse_known_args(words)
    if any(word.startswith("-") for word in unparsed):
        parser.error(f"unrecognized arguments: {' '.join(unparsed)}")
    args.notebooks = [*args.notebooks, *unparsed]  # Notebook names may also follow the options.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        _run_subcommand(args)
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
