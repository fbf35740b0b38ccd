"""spinfilter demo"""

import math

import click

from . import inputs
from .command import Command
from .options import plot_option, seed_option
from .terminal import ExitCode, progress

_DURATION, _KNOCK, _SIGMA_DEG, _WILD = 120.0, 60.0, 1.0, 0.02


@click.command(cls=Command, epilog="\b\nExample:\n  spinfilter demo --plot demo.png")
@seed_option
@plot_option
def demo(seed: int, plot: str | None) -> ExitCode:
    """Simulate a spinner, and track it from no first guess."""
    import numpy as np

    from .._simulation.simulate import simulate
    from .._spin_filter import SpinFilter
    from . import report, scenario

    inputs.check_outputs((), plot=plot)
    click.echo(
        f"A spacecraft spins about x, and is knocked at t = {_KNOCK:g} s. Its sun sensor and "
        f"magnetometer have\n{_SIGMA_DEG:g} deg of noise, and {_WILD:.0%} of their samples are "
        "outliers. The filter has no gyro and no first guess.\n"
    )
    sensors = scenario.sensors(math.radians(_SIGMA_DEG), wild=_WILD)
    truth = simulate(_DURATION, sensors, disturbances=[scenario.knock(_KNOCK)], seed=seed)
    with progress("Tracking"):
        track = SpinFilter().run(truth.t, truth.body, truth.reference, truth.sigma, hindsight=True)
    click.echo(report.table_text([(f"{e.kind} {e.time:.1f} s", e.reason) for e in track.events]))
    click.echo(
        "\n         spin rate (rad/s)   attitude (deg)\n"
        " t (s)    estimate    truth   error  1-sigma"
    )
    for row in track.time.searchsorted([0, 5, 15, 30, 59, 62, 70, 90, 119]):
        state, true_rate = track[row], truth.angular_velocity[row, 0]
        if state.attitude is None:
            click.echo(f"{state.time:6.1f}  {'no answer':>10} {true_rate:8.4f}")
            continue
        error = math.degrees((state.attitude.inv() * truth.attitude[row]).magnitude())
        sigma = math.degrees(np.trace(track.covariance[row, :3, :3]) ** 0.5)
        rate = track.angular_velocity[row, 0]
        click.echo(f"{state.time:6.1f}  {rate:10.4f} {true_rate:8.4f} {error:7.2f} {sigma:8.2f}")
    if plot:
        from .figures import save_track

        save_track(plot, track, truth)
    return ExitCode.OK if track.tracking[-1] else ExitCode.UNDECIDED
