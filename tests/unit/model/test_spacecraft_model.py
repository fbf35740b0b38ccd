"""What one record teaches, its file, and its use on a later one."""

import io
import json

import numpy as np
import pytest

from sims import fleet, live
from spinfilter import InputError, SpacecraftModel, SpinfilterWarning, TelemetryFilter, reconstruct


@pytest.fixture(scope="module")
def flights():
    flight = fleet.fly("brick", np.random.default_rng(1), 3200)
    return flight.only(np.arange(1200)), flight.only(np.arange(1400, 1600))


@pytest.fixture(scope="module")
def text(flights):
    flights[0].reconstructed().model.save(stream := io.StringIO())
    return stream.getvalue()


def loaded(text):
    return SpacecraftModel.load(io.StringIO(text))


def test_the_file_holds_physical_values_and_loses_nothing(text):
    constants = {each["name"]: each["value"] for each in json.loads(text)["constants"]}
    moments = np.array(fleet.KINDS["brick"].moments)
    assert constants["inertia xx yy xy xz yz"] == pytest.approx(
        [*moments[:2] / moments.mean(), 0, 0, 0], abs=3e-3
    )
    assert constants["gain"] == pytest.approx([0.1], rel=0.05)
    loaded(text).save(again := io.StringIO())
    assert again.getvalue() == text


def test_it_decides_a_pass_that_is_too_short_alone(flights, text):
    short = flights[1].only(np.arange(35))
    assert not short.reconstructed().track.tracking.any()
    tracked, error, _, wrong = fleet.score(
        short.reconstructed(model=loaded(text)).track, short.attitude
    )
    assert tracked == 1 and error < 3 and not wrong


def test_the_loop_locks_sooner_with_it(flights, text):
    plain, taught = (
        live.run(TelemetryFilter(fleet.ORBIT, model=model), flights[1])
        for model in (None, loaded(text))
    )
    assert (~taught.tracking).sum() < (~plain.tracking).sum() / 2
    assert not fleet.score(taught, flights[1].attitude)[3]


def test_one_of_another_spacecraft_is_dropped(text):
    other = fleet.fly("rod", np.random.default_rng(2), 800)
    with pytest.warns(SpinfilterWarning, match="contradict the model"):
        result = reconstruct(other.t, other.magnetometer, fleet.ORBIT, model=loaded(text))
    tracked, _, _, wrong = fleet.score(result.track, other.attitude)
    assert tracked == 1 and not wrong


@pytest.mark.parametrize(
    "damage, words",
    [
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "[1, 2]", "no spacecraft model"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer spinfilter"),
        (lambda text: text.replace('"covariance": [\n  [', '"covariance": [\n  [-'), "definite"),
        (lambda text: text.replace('"value": [', '"value": [NaN, ', 1), "not finite"),
        (lambda text: text.replace('"value": [', '"value": [1, ', 1), "numbers"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_with_its_cause(text, damage, words):
    with pytest.raises(InputError, match=words):
        loaded(damage(text))


def with_entry(text, key, name, **changes):
    fields = json.loads(text)
    next(entry for entry in fields[key] if entry["name"].startswith(name)).update(changes)
    return json.dumps(fields)


@pytest.mark.parametrize(
    "key, name, changes",
    [
        ("constants", "gain", {"value": [-0.1]}),
        ("constants", "gain", {"value": [0]}),
        ("constants", "bias", {"drift": -1}),
        ("constants", "soft iron", {"value": [1, 1, 1.2, 0, 0]}),
        ("constants", "inertia", {"value": [0.5, 0.7, 0, 0, 0]}),
        ("constants", "inertia", {"value": [1.5, 1.5, 0, 0, 0]}),
        ("noise", "bias drift", {"value": [0]}),
    ],
)
def test_an_impossible_value_is_refused_by_its_name(text, key, name, changes):
    with pytest.raises(InputError, match=f"the '{name}.*' of '(mag|spacecraft)'"):
        loaded(with_entry(text, key, name, **changes))


def test_a_flat_plate_may_pass_the_triangle_inequality_by_its_error(text):
    changed = with_entry(text, "constants", "inertia", value=[0.6, 0.895, 0, 0, 0])
    SpacecraftModel.load(io.BytesIO(changed.encode("utf-16"))).save(again := io.StringIO())
    assert json.loads(again.getvalue()) == json.loads(changed)
