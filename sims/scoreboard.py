"""Score `reconstruct` and the three loops on flights of every kind, and compare two such runs."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import spinfilter

from . import outside
from .kinds import KINDS
from .runs import flights_of, load, record
from .standings import print_comparison, print_run

FIRST_FRESH_SEED = 1000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 1 for a comparison whose gate fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in ("quick", "full"):
        command = commands.add_parser(name, help=f"run the {name} set, or resume it")
        command.add_argument("file", type=Path, help="gains a line of JSON after each flight")
        command.add_argument("--only", default="", help="a regular expression for estimator/kind")
        command.add_argument("--jobs", type=int, default=-1, help="workers; by default one a core")
        command.set_defaults(fresh=FIRST_FRESH_SEED)
    command.add_argument("--fresh", type=int, metavar="SEED", help="the first of the fresh seeds")
    commands.add_parser("show", help="print a saved run").add_argument("file", type=Path)
    command = commands.add_parser("compare", help="compare two saved runs")
    command.add_argument("before", type=Path)
    command.add_argument("after", type=Path)
    options = parser.parse_args(arguments)

    if options.command == "compare":
        return 0 if print_comparison(load(options.before), load(options.after)) else 1
    if options.command != "show":
        folder = os.environ.get("SPINFILTER_DATA")
        kinds = [*KINDS, *(outside.kinds(Path(folder)) if folder else ())]
        kinds = [kind for kind in kinds if re.search(options.only, f"{kind.estimator}/{kind.name}")]
        if not (flights := flights_of(kinds, options.command == "full", options.fresh)):
            parser.error(f"no kind of the {options.command} set matches {options.only!r}")
        print(f"{len(flights)} flights through {Path(spinfilter.__file__).parent}", file=sys.stderr)
        record(flights, options.file, options.jobs)
    print_run(load(options.file))
    return 0


if __name__ == "__main__":
    sys.exit(main())
