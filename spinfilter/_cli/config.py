"""--config: options from a TOML file, so that a mission is described once."""

import os
import tomllib
from pathlib import Path
from typing import Any

import click

from .._data.text import decode

_SENSORS = "magnetometer", "star-tracker"  # which may be repeated, and have several columns


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> str | None:
    """Return the path, and make the file's values for this command its defaults."""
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
            elif name in _SENSORS and isinstance(value, list) and _are_columns(value):
                defaults[option.name] = [_as_text(value)]
            else:
                defaults[option.name] = _as_many(value) if option.multiple else _as_text(value)
    context.default_map = {str(name): value for name, value in defaults.items()}
    return path


def expanded(path: str) -> str:
    """Return the path with ~ expanded, as no shell does after an equals sign or in a TOML file."""
    return path if os.path.lexists(path) else os.path.expanduser(path)


def _are_columns(value: list[object]) -> bool:
    """Return whether a list holds the columns of one sensor, and not several sensors."""
    return not any(isinstance(item, list) or "," in str(item) for item in value)


def _options(command: click.Command) -> dict[str, click.Option]:
    options = [param for param in command.params if isinstance(param, click.Option)]
    return {name.lstrip("-"): own for own in options for name in own.opts + own.secondary_opts}


def _as_many(value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={_as_text(item)}" for name, item in value.items()]
    return [_as_text(item) for item in (value if isinstance(value, list) else [value])]


def _as_text(value: object) -> str:
    """Return a value as it would be typed on the command line."""
    return ",".join(_as_many(value)) if isinstance(value, dict | list) else str(value)
