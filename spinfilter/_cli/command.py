"""What every command has: options under headings, and -v."""

import logging
from typing import Any

import click
from click.core import ParameterSource

from .options import Callback, Decorator, group
from .terminal import showing_logs

_LEVELS = None, logging.INFO, logging.DEBUG


class Command(click.Command):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        text = "Say on standard error what is tried, and why. -vv says more."
        verbose = click.Option(["--verbose", "-v"], count=True, help=text, show_default=False)
        self.params.append(verbose)

    def invoke(self, ctx: click.Context) -> Any:
        with showing_logs(_LEVELS[min(ctx.params.pop("verbose"), 2)]):
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "General"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def under(heading: str, *options: Decorator) -> Decorator:
    """Return a decorator that adds the options, and has --help show them under the heading."""

    def decorate(callback: Callback) -> Callback:
        count = len(getattr(callback, "__click_params__", ()))
        for parameter in vars(group(*options)(callback))["__click_params__"][count:]:
            parameter.heading = heading
        return callback

    return decorate


def pass_over(options: dict[str, Any], *names: str, because: str) -> None:
    """Unset options, given by name or by heading, that this kind of input has no use for.

    A config describes a whole mission, so only an option that was typed is refused.
    """
    context = click.get_current_context()
    for parameter in context.command.params:
        name = parameter.name or ""
        if name in names or getattr(parameter, "heading", None) in names:
            if context.get_parameter_source(name) == ParameterSource.COMMANDLINE:
                flags = "/".join([parameter.opts[0], *parameter.secondary_opts])
                raise click.UsageError(f"{flags} {because}")
            options[name] = () if parameter.multiple else None


def pass_over_axis_sigma(options: dict[str, Any]) -> None:
    """Unset --axis-sigma-deg where the axis is searched for, follows an inertia, or is exact."""
    others = options["inertia"], options["max_rate"], options["error_bounds"]
    if options["spin_axis"] == "auto" or any(value is not None for value in others):
        because = "has no effect with --spin-axis auto, --inertia, --max-rate or --error-bounds."
        pass_over(options, "axis_sigma", because=because)
