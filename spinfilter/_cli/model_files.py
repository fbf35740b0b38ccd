"""The files in which a model of the spacecraft is kept between runs."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from .._data.errors import SpinfilterWarning
from .options import group, option

if TYPE_CHECKING:
    from .._batch.priors.model import SpacecraftModel

model_file_options = group(
    option("--model", str, "FILE", "Begin from what an earlier run saved."),
    option("--save-model", str, "FILE", "Save the body and the sensors' calibrations, as JSON."),
)


@dataclass(frozen=True)
class ModelFiles:
    """Both may be one file, which is then replaced once the run has ended."""

    model: str | None
    save_model: str | None

    def __post_init__(self) -> None:
        if "-" in (self.model, self.save_model):
            raise click.UsageError("--model and --save-model need the name of a file.")

    def check(self, sources: list[str | None], outputs: list[str | None], plot: str | None) -> None:
        from .inputs import check_outputs

        check_outputs([self.model], *outputs, plot=plot)
        check_outputs(sources, *outputs, self.save_model, plot=plot)

    def load(self) -> "SpacecraftModel | None":
        from .._batch.priors.model import SpacecraftModel

        return None if self.model is None else SpacecraftModel.load(self.model)

    def save(self, model: "SpacecraftModel | None") -> None:
        if self.save_model is not None and model is not None:
            model.save(self.save_model)
        elif self.save_model is not None:
            message = f"{self.save_model} is not written: nothing was learnt of the spacecraft"
            warnings.warn(message, SpinfilterWarning, 1)
