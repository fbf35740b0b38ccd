"""A model of the spacecraft as the start and the prior of a search, and what a fit adds to it."""

from dataclasses import replace

from .._batch.priors.entries import CalibrationPrior
from .._batch.priors.translation import Fitted, prior_of
from .._model.parameters import Gaussian, Parameter
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .solution import Assumptions, RecordSolution

_ONLY_A_START = 100.0  # times a covariance: readings that come again then count only 1% more


def with_model_priors(
    record: Record, settings: Settings, assumed: Assumptions
) -> tuple[Record, Settings]:
    """Return the record and the settings, with what a model knows as their priors."""
    if assumed.model is None or not record.readings:
        return record, settings
    # A sensor whose mounting has been found afresh is no longer as the model has it.
    refound = {e.sensor.name for e in record.readings if e.sensor.is_optional} & {
        *assumed.alignments
    }
    model = assumed.model.only(lambda each: each.part not in refound).aged(record.span[0])
    if is_seen := assumed.model.may_have_seen(*record.span):
        model = model._replace(covariance=model.covariance * _ONLY_A_START)
    readings = []
    for each in record.readings:
        own = {e.name: e.value.item() for e in model.settings if e.part == each.sensor.name}
        readings.append(each.sensor.with_settings(each, own))
    parameters = [*settings.rigid.parameters(), *(p for e in readings for p in e.parameters({}))]
    sizes = {each.name: each.size for each in parameters}
    for each in readings if assumed.promptest else ():  # the model's delays are against the first
        sizes.pop(each.sensor.delay.name, None)
    descriptions = [settings.rigid.physical(), *(each.sensor.physical() for each in readings)]
    known = prior_of(model, descriptions, sizes)
    values = {name: known.value(name) for name in known.layout.names}
    started = tuple(each.sensor.starting_at(each, values) for each in readings)
    if is_seen:  # a constant that it hardly knows would now be freer than with no model
        free = {e.name for e in parameters if e.name in values and _is_wider(known, e)}
        known = known.marginal(name for name in values if name not in free)
    return replace(record, readings=started), settings._replace(known=known)


def _is_wider(known: Gaussian, parameter: Parameter) -> bool:
    return bool((known.with_sigma(parameter.name)[1] > parameter.prior_sigmas).all())


def updated_model(
    solution: RecordSolution, spans: list[tuple[float, float]] | None = None
) -> CalibrationPrior | None:
    """Return the model of the longest fit whose arcs all have one of the `spans`."""
    fits = [
        f
        for f in solution.segmentation.fits
        if spans is None or all(a.span in spans for a in f.arcs)
    ]
    if not fits:
        return None
    fit = max(fits, key=lambda each: sum(len(arc.times) for arc in each.arcs))
    return with_assumed(
        Fitted.of(fit.arcs).knowledge(fit.shared, fit.arcs[-1].span[1]), solution.assumptions
    )


def with_assumed(found: CalibrationPrior | None, assumed: Assumptions) -> CalibrationPrior | None:
    """Return a model, with what the one that was given knows besides."""
    if found is not None and assumed.promptest is not None:
        found = found.only(lambda each: each.name != "delay")
    if found is None or (given := assumed.model) is None:
        return found
    is_within = given.since <= found.since and found.time <= given.time
    if is_within and given.may_have_seen(found.since, found.time):
        return given.with_rest_of(found)  # it knows what these readings show, and maybe more
    return found.with_rest_of(given)
