import numpy as np
import pytest
from matplotlib.figure import Figure

from sims.scenes import spin, two_references
from spinfilter import (
    Disturbance,
    SpinFilter,
    plot_cost,
    plot_rate,
    plot_residuals,
    plot_spin_axis,
    plot_track_residuals,
    simulate,
    solve_spin,
)


def drawn(ax):
    return {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


def test_the_cost_curve_passes_through_the_optimum_and_rivals(random):
    samples = spin(random, np.arange(10.0), 0.05, reference=two_references(random, 10)).samples()
    estimate = solve_spin(*samples, sigma=0.05, odds=1e300)
    ax = plot_cost(estimate, *samples, sigma=0.05, ax=Figure().subplots())
    rates, costs = ax.lines[0].get_data()
    assert costs.min() == pytest.approx(estimate.cost)
    marked_rates, marked_costs = drawn(ax)["rivals"].get_data()
    assert np.interp(marked_rates, rates, costs) == pytest.approx(marked_costs)


def test_residuals_show_what_was_left_out(random):
    scene = spin(random, np.arange(12.0), 0.01)
    scene.body[4] *= -1
    estimate = solve_spin(*scene.samples(), reject_outliers=True)
    lines = drawn(plot_residuals(estimate, scene.t, ax=Figure().subplots()))
    assert lines["left out"].get_xydata()[0] == pytest.approx([4, 180], abs=3)
    assert len(lines["residual"].get_xdata()) == 11


@pytest.mark.parametrize("plot", [plot_rate, plot_spin_axis, plot_track_residuals])
@pytest.mark.parametrize("duration, locks", [(5, []), (80, [9, 49])])
def test_track_plots_mark_the_events(plot, duration, locks):
    truth = simulate(duration, disturbances=[Disturbance(40, turn=(0, 2, 0))])
    track = SpinFilter().run(truth.t, truth.body, truth.reference)
    ax = plot(track, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    marks = drawn(ax)["lock"].get_segments() if locks else []
    assert [mark[0, 0] for mark in marks] == locks and ("lost" in drawn(ax)) == bool(locks)
