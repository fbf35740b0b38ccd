"""The scoreboard: its score, its files and its gate."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import scoreboard
from sims.kinds import KINDS
from sims.runs import flights_of, fly, load, record
from sims.scoring import Case, Reference, Score, States, score
from sims.standings import Entry, overall, print_comparison
from spinfilter import FilterState, InputError

CHEAP = [kind for kind in KINDS if kind.name in ("two vectors", "fault: healthy")]
LOOP = next(kind for kind in CHEAP if kind.name == "two vectors")


@pytest.fixture(autouse=True)
def no_precompile(monkeypatch):
    """It only keeps the CPU times fair."""
    monkeypatch.setattr("spinfilter.precompile", lambda: None)


def states(errors_deg, sigma_deg):
    """Rows that are off about x from the identity. NaN is a row that is not tracked."""
    errors = np.radians(errors_deg)
    quaternions = Rotation.from_rotvec(np.outer(np.nan_to_num(errors), [1, 0, 0])).as_quat()
    covariances = np.tile(np.eye(6) * math.radians(sigma_deg) ** 2, (len(errors), 1, 1))
    return States(np.arange(len(errors)), np.isfinite(errors), quaternions, covariances, None)


def test_the_score_of_rows_whose_errors_are_known():
    found = score(states([0.1, 0.5, 1.0, 3.0, np.nan], 0.1), Rotation.identity(5))
    right = 1 / (1 + 0.1 * math.sqrt(3) / 10)
    assert found == pytest.approx((0.8, 0.75, (1 + 25 + 100 + 900) / 4, 1, (right - 12) / 5))
    assert score(states([3.0], 1.0), Rotation.identity(1)).wrong == 0
    assert score(states([3.0], math.nan), Rotation.identity(1)).wrong == 1


def test_a_reference_adds_its_own_sigma_and_judges_only_its_own_rows():
    reference = Reference(lambda _: np.radians([5, 7, np.nan]), math.radians(1))
    found = score(states([0, 0, 0], 0.01), reference)
    assert (found.wrong, found.error) == (1, pytest.approx(6)) and math.isnan(found.nees)


def test_builds_that_refuse_all_or_misstate_their_sigma_rank_below_this_one(monkeypatch):
    def score_with(name=None, change=None):
        with monkeypatch.context() as patch:
            if name:
                original = getattr(FilterState, name).fget
                patch.setattr(FilterState, name, property(lambda state: change(original(state))))
            return overall([fly(LOOP, 0, False)])

    today, refusing = score_with(), score_with("tracking", lambda _: False)
    too_sure = score_with("covariance", lambda covariance: covariance / 100)
    too_wide = score_with("covariance", lambda covariance: covariance * 100)
    assert too_sure < refusing == 0 < too_wide < today and today > 90


def test_an_estimator_that_raises_has_refused_the_flight():
    def refuse():
        raise InputError("no")

    entry = fly(LOOP._replace(make=lambda _: Case(refuse, None)), 0, False)
    assert entry.raised == "InputError('no')" and entry.score.points == 0


def test_the_fresh_seeds_are_apart_and_no_flight_is_there_twice():
    full, quick = (flights_of(KINDS, is_full, scoreboard.FIRST_FRESH_SEED) for is_full in (1, 0))
    assert len({(kind.estimator, kind.name, seed) for kind, seed, _ in full}) == len(full) > 300
    assert set(quick) < set(full) and sum(is_fresh for *_, is_fresh in full) > len(full) / 3


def test_a_stopped_run_resumes_and_one_of_other_code_is_left_alone(tmp_path):
    path, flights = tmp_path / "run.jsonl", flights_of(CHEAP, False, 0)
    whole = record(flights, path)
    header, first, second, _ = path.read_text().splitlines(keepends=True)
    path.write_text(header + first + second[:40])
    resumed = record(flights, path)
    assert path.read_text().startswith(header + first)
    assert [entry.digest for entry in resumed] == [entry.digest for entry in whole]
    path.write_text(other := '{"source": "0"}\n' + first)
    with pytest.raises(SystemExit, match="no run of this code"):
        record(flights, path)
    assert path.read_text() == other and len(load(path)) == 1


def test_the_commands_see_a_change_in_the_last_digit(tmp_path, capsys, monkeypatch):
    def compared(name):
        scoreboard.main(["quick", str(tmp_path / name), "--jobs", "1", "--only", "/two vectors"])
        assert "| two vectors | 1 | " in capsys.readouterr().out
        assert scoreboard.main(["compare", str(tmp_path / "first"), str(tmp_path / name)]) == 0
        return capsys.readouterr().out

    assert "No number differs" in compared("first") and "No number differs" in compared("again")
    original = FilterState.covariance.fget
    nudged = property(lambda state: np.nextafter(original(state), 1))
    monkeypatch.setattr(FilterState, "covariance", nudged)
    assert "Numbers differ in 1 flights" in compared("nudged")


@pytest.mark.parametrize(
    "change, failure",
    [
        ({"tracked": 0.885, "error": 0.109}, ""),
        ({"tracked": 0.87}, "tracked"),
        ({"error": 0.111}, "error"),
        ({"wrong": 1}, "wrong flights"),
    ],
)
def test_the_gate_must_hold_for_each_estimator(capsys, change, failure):
    usual = Score(0.9, 0.1, 3.0, 0, 0.9)
    others = [Entry("vector loop", str(kind), 0, False, usual) for kind in range(9)]
    before, after = (
        [Entry("reconstruct", "brick", 0, False, own), *others]
        for own in (usual, usual._replace(**change))
    )
    assert print_comparison(before, after) == (not failure)
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "| reconstruct |" in line)
    assert row.endswith(f"| {failure} |")
