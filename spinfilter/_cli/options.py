"""Options that several commands share, and the parsing of their values."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .config import expanded, load_config

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

if TYPE_CHECKING:
    _ValueType = click.ParamType[Any]
else:
    _ValueType = click.ParamType  # generic only in the newest releases of click


class Numbers(_ValueType):
    """Finite numbers with commas between them."""

    name = "numbers"

    def __init__(self, *counts: int, words: tuple[str, ...] = ()) -> None:
        self._counts, self._words = counts, words

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return one of the words, a list of numbers, or three rows if there are nine."""
        if not isinstance(value, str):
            return value
        if value.strip().lower() in self._words:
            return value.strip().lower()
        try:
            numbers = [float(part) for part in value.strip("()[] ").split(",")]
        except ValueError:
            numbers = []
        if len(numbers) not in self._counts or not all(map(math.isfinite, numbers)):
            wanted = f"{' or '.join(map(str, self._counts))} numbers with commas between them"
            self.fail(f"{value!r} is not {', '.join([*self._words, wanted])}", param, ctx)
        return [numbers[i : i + 3] for i in (0, 3, 6)] if len(numbers) == 9 else numbers


class Pairs(_ValueType):
    """name=value, with commas between the pairs."""

    name = "pairs"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the values by name."""
        if not isinstance(value, str):
            return value
        pairs = [[side.strip() for side in part.rsplit("=", 1)] for part in value.split(",")]
        if not all(len(pair) == 2 and all(pair) for pair in pairs):
            self.fail(f"{value!r} is not of the form name=value,name=value", param, ctx)
        if len({name.casefold() for name, _ in pairs}) < len(pairs):
            self.fail(f"{value!r} gives one name twice", param, ctx)
        return dict(pairs)


class SigmaDegrees(Pairs):
    """One number of degrees, or one a sensor. Gives radians."""

    def __init__(self, zero_allowed: bool = False) -> None:
        self._zero_allowed = zero_allowed

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return radians, as one number or by sensor."""
        if not isinstance(value, str):
            return value
        if "=" in value:
            pairs = super().convert(value, param, ctx)
            return {name: self.convert(text, param, ctx) for name, text in pairs.items()}
        try:
            degrees = float(value)
        except ValueError:
            degrees = math.nan
        if not (0 < degrees < math.inf or (degrees == 0 and self._zero_allowed)):
            self.fail(f"{value!r} is not a positive number, nor like mag=0.5,sun=0.1", param, ctx)
        return math.radians(degrees)


def group(*options: Decorator) -> Decorator:
    def decorate(command: Callback) -> Callback:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def option(names: str, kind: Any, metavar: str | None, text: str, **more: Any) -> Decorator:
    kind = expanded if metavar and metavar.startswith("FILE") else kind
    return click.option(*names.split(), type=kind, metavar=metavar, help=text, **more)


def flag(names: str, text: str, default: bool | None = False) -> Decorator:
    return click.option(*names.split(), is_flag=True, default=default, help=text)


INERTIA = "Three principal moments, or the nine entries of the tensor."

inertia_options = group(
    option(
        "--inertia",
        Numbers(3, 9, words=("auto",)),
        "A,B,C|auto",
        f"{INERTIA} Follows nutation; auto estimates it.",
    ),
    option("--inertia-sigma", float, "SHARE", "How well that is known, as 0.1. It is refined."),
)


def motion_options(default_axis: str) -> Decorator:
    """Return the options that narrow the search for a motion."""
    return group(
        option(
            "--spin-axis",
            Numbers(3, words=("x", "y", "z", "auto")),
            "x|y|z|auto|X,Y,Z",
            f"The body axis of the spin.  [default: {default_axis}]",
        ),
        option(
            "--rate-bounds",
            Numbers(2),
            "LOW,HIGH",
            "Spin rates to search, in rad/s.  [default: all that the sampling resolves]",
        ),
        option(
            "--axis-hint",
            Numbers(3),
            "X,Y,Z",
            "A rough inertial direction of the angular velocity, to rule out the mirror solution.",
        ),
        option("--max-rate", float, "RAD_S", "Solve a tumble of up to this rate."),
        option(
            "--torque-sigma",
            float,
            "RAD_S2",
            "The typical torque over the moment of inertia; 0 for none.  [default: 2e-5]",
        ),
    )


def fit_options(default_outliers: str) -> Decorator:
    """Return the options on noise, outliers and ambiguity."""
    return group(
        option(
            "--sigma-deg sigma",
            SigmaDegrees(),
            "DEG|NAME=DEG,...",
            "Noise per axis, for all sensors or for each.  [default: estimated]",
        ),
        decision_options(default_outliers),
    )


def decision_options(default_outliers: str) -> Decorator:
    return group(
        option(
            "--odds", float, "RATIO", "A rival within these odds is ambiguous.  [default: 1000]"
        ),
        flag(
            "--reject-outliers/--keep-outliers",
            f"Whether to leave outliers out of a fit.  [default: {default_outliers}]",
            default=None,
        ),
    )


def axis_sigma_option(default_deg: int) -> Decorator:
    """Return --axis-sigma-deg, which gives radians."""
    return option(
        "--axis-sigma-deg axis_sigma",
        click.FloatRange(0, 57),  # the library takes up to a radian
        "DEG",
        f"How far the body may spin from --spin-axis.  [default: {default_deg}]",
        callback=lambda _context, _option, value: None if value is None else math.radians(value),
    )


def rate_noise_option(default: str) -> Decorator:
    text = f"Random walk of the rate, in rad/s/sqrt(s).  [default: {default}]"
    return option("--rate-noise", float, "Q", text)


solver_options = group(
    option("--solver", click.Choice(["auto", "sdp", "search"]), None, "[default: auto]"),
    option("--error-bounds", Numbers(3), "X,Y,Z", "Hard limits on each unit vector's error."),
)

reading_options = group(
    click.argument("files", nargs=-1, type=expanded, required=True, metavar="FILE..."),
    option("--columns", Pairs(), "ROLE=NAME,...", "Your own names, or letters: t=UTC,bx=C,..."),
    option(
        "--sensor-columns",
        str,
        "SENSOR=BX,BY,BZ,RX,RY,RZ",
        "One sensor's columns in a wide table with references. Repeat it for each sensor.",
        multiple=True,
    ),
    option("--encoding", str, "NAME", "Such as cp1251.  [default: detected]"),
    option("--decimal", click.Choice([".", ","]), None, "The decimal mark.  [default: detected]"),
    flag("--day-first/--month-first", "How to read a date like 01/02/2024.", default=None),
    option(
        "--time-unit",
        click.Choice(["s", "ms", "us", "ns", "min", "h", "d"]),
        None,
        "Of numeric times.  [default: the header's, or s]",
    ),
    option(
        "--time-scale",
        click.Choice(["utc", "gps", "tai", "tt"], case_sensitive=False),
        None,
        "Of the dates, or of --time-origin.  [default: the header's, or utc]",
    ),
    flag("--skip-zero", "Skip rows with a zero vector."),
    option(
        "--config",
        str,
        "FILE.toml",
        "Any of these options, by name. The command line wins.",
        is_eager=True,
        callback=load_config,
    ),
)

output_options = group(
    option(
        "--output -o",
        str,
        "FILE",
        "CSV; or a CCSDS AEM, a SPICE CK or an STK file if it ends in .aem, .bc or .a. - prints "
        "the CSV. Repeat it for several.",
        multiple=True,
    ),
    option("--boresight", str, "NAME=X,Y,Z", "Add to the CSV where it points.", multiple=True),
    option(
        "--compare",
        str,
        "X,Y,Z,W",
        "The four columns of another attitude, body to inertial, such as the one on board. "
        "Finds the mounting and the delay between the two.",
    ),
    option("--aem-version", click.Choice(["1.0", "2.0"]), None, "GMAT reads 1.0.  [default: 2.0]"),
    option("--frame", str, "NAME", "For an AEM: the inertial frame, such as EME2000 or TEME."),
    option("--time-origin", str, "DATE", "For an AEM or an orbit: the date and time of t = 0."),
    option("--object-name", str, "TEXT", "For an AEM.  [default: from the elements]"),
    option("--object-id", str, "TEXT", "For an AEM.  [default: from the elements]"),
    option("--originator", str, "TEXT", "For an AEM.  [default: SPINFILTER]"),
)

plot_option = option("--plot", str, "FILE", "Draw a figure: .png, .pdf or .svg.")
json_option = flag("--json as_json", "Print one JSON object, and nothing else.")
seed_option = option("--seed", click.IntRange(min=0), "N", "Of the random numbers.", default=0)


def listed_columns(flag: str, text: str, count: int = 3) -> list[str]:
    """Return the columns of an option of the form X,Y,Z or X,Y,Z,W."""
    columns = [column.strip() for column in text.split(",")]
    if len(columns) != count or not all(columns):
        form = "three columns, as X,Y,Z" if count == 3 else "four columns, as X,Y,Z,W"
        items = ",".join(f"M[{index}]" for index in range(count))
        raise click.UsageError(f"{flag} needs {form}. For an array in one column, give {items}.")
    return columns


def axes(flag: str, given: tuple[str, ...]) -> dict[str, list[float]]:
    """Return the vectors of options of the form NAME=X,Y,Z, by name."""
    found = {}
    form, noun = ("NX,NY,NZ", "normal") if flag == "--photodiode" else ("X,Y,Z", "axis")
    key = "NAME" if flag == "--boresight" else "COLUMN"
    for text in given:
        name, _, axis = (part.strip() for part in text.rpartition("="))
        if not name or name in found:
            raise click.UsageError(f"{flag} needs {key}={form}, once for each, not {text!r}.")
        found[name] = Numbers(3).convert(axis, None, None)
        if not any(found[name]):
            raise click.UsageError(f"{flag} {name} has a zero {noun}, which faces nowhere.")
    return found
