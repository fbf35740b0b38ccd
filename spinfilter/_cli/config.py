"""--config: options from a TOML file, so that a mission is described once."""

import os
import tomllib
from pathlib import Path
from typing import Any

import click

from .._base.text import decode


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> str | None:
    """Make the file's values the command's defaults. Another command's options are passed over."""
    if path is None:
        return None
    try:
        entries = tomllib.loads(decode(Path(path).read_bytes()).text)
    except (OSError, ValueError) as error:
        raise click.UsageError(f"--config {path} cannot be read: {error}") from None
    group: Any = context.find_root().command
    for name in group.commands.keys() & entries.keys():
        if not isinstance(entries[name], dict):
            raise click.UsageError(
                f"--config {path}: write [{name}] as a table, with single brackets."
            )
    entries |= entries.get(context.command.name or "", {})
    known = {name for command in group.commands.values() for name in _options(command)}
    own = _options(context.command)
    defaults: dict[str | None, object] = {}
    for key, value in entries.items():
        name = key.lstrip("-").replace("_", "-")
        if name not in known and key not in group.commands:
            raise click.UsageError(f"--config {path} has {key!r}, which is no option.")
        if name in own and name != "config":
            option = own[name]
            if option.is_flag:
                if not isinstance(value, bool):
                    raise click.UsageError(f"--config {path}: {key} must be true or false.")
                defaults[option.name] = value != (f"--{name}" in option.secondary_opts)
            elif name in ("tle", "at", "model", "save-model"):
                # A model is saved where the next run will look for it first.
                beside = Path(path).parent / expanded(str(value))
                is_beside = beside.is_file() or (name == "save-model" and value != "-")
                defaults[option.name] = str(beside) if is_beside else _as_text(value)
            elif name == "magnetometer" and isinstance(value, list) and _are_columns(value):
                defaults[option.name] = [_as_text(value)]
            else:
                defaults[option.name] = _as_many(value) if option.multiple else _as_text(value)
    context.default_map = {str(name): value for name, value in defaults.items()}
    return path


def expanded(path: str) -> str:
    """A shell leaves a ~ alone after an equals sign, and a TOML file has no shell."""
    return path if os.path.lexists(path) else os.path.expanduser(path)


def _are_columns(value: list[object]) -> bool:
    """Of one sensor, and not a list of sensors."""
    return not any(isinstance(each, list) or "," in str(each) for each in value)


def _options(command: click.Command) -> dict[str, click.Option]:
    options = [each for each in command.params if isinstance(each, click.Option)]
    return {name.lstrip("-"): each for each in options for name in each.opts + each.secondary_opts}


def _as_many(value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={_as_text(each)}" for name, each in value.items()]
    return [_as_text(each) for each in (value if isinstance(value, list) else [value])]


def _as_text(value: object) -> str:
    """As it would be typed."""
    return ",".join(_as_many(value)) if isinstance(value, dict | list) else str(value)
