"""Every hypothesis about a record. The order of the rows does not matter."""

import math

from . import clocks, logs, model, rivals, sensors, slews, steps, torques, wheel
from .hypothesis import Hypothesis, Stage

_MORE = 1.0  # it adds to the model, so it must win by the odds
_SOME = 0.5  # it only widens a prior, which is the safer error
_EVEN = 0.0
_LESS = -1.0  # it takes from the model, or is the more careful, so it need only not lose by them
_FAR_MORE = 7.0  # ten sigmas at odds of 1000: on real flights, what a model lacks passes for eight
_REFUTED = -math.inf  # the present model has failed a check, so it has no chance

_INPUTS, _MOTION, _REFIT, _TIMES, _SEARCH_AGAIN = Stage

HYPOTHESES = (
    Hypothesis(_INPUTS, "the model that was given is wrong", model.without_it, _MORE),
    Hypothesis(_INPUTS, "a part of that model is right", model.with_the_rest, _LESS),
    Hypothesis(_INPUTS, "the clock is far off", clocks.shifted, _MORE, clocks.is_shown),
    Hypothesis(_INPUTS, "the magnetometer is smoothed", sensors.smoothed, _MORE),
    Hypothesis(_INPUTS, "a sensor contradicts the others", sensors.leaving_out, _REFUTED),
    Hypothesis(_MOTION, "a further sensor is faulty", sensors.without_any, _REFUTED, sensors.helps),
    Hypothesis(_MOTION, "a sensor is turned or late", sensors.taking_back, _MORE, sensors.agree),
    Hypothesis(_MOTION, "a manoeuvre is a sensor's step", steps.at_breaks, _MORE),
    Hypothesis(_MOTION, "a slew is a step of the gyro's bias", steps.of_a_gyro, _EVEN),
    Hypothesis(_MOTION, "a wheel turns steadily", wheel.steady, _FAR_MORE, wheel.is_shown),
    Hypothesis(_MOTION, "a log contradicts the motion", logs.leaving_out, _REFUTED),
    Hypothesis(_MOTION, "a log has no effect", logs.without_the_idle, _EVEN),
    Hypothesis(_MOTION, "the logs are wrong", logs.without_the_confirmed, _MORE),
    Hypothesis(_MOTION, "no fit confirms the logs", logs.without_the_unconfirmed, _REFUTED),
    Hypothesis(_MOTION, "a torquer works unlogged", torques.leaving_out, _REFUTED),
    Hypothesis(_TIMES, "the first sensor is late", sensors.promptest, _REFUTED),
    Hypothesis(_TIMES, "each pass has its own clock", clocks.for_each_pass, _SOME),
    Hypothesis(_TIMES, "the clock's rate is off", clocks.at_another_rate, _SOME),
    Hypothesis(_TIMES, "the clock is too far off to be linear", clocks.relinearised, _LESS),
    Hypothesis(_REFIT, "the controller makes a small slew", slews.small_slews, _LESS),
    Hypothesis(_REFIT, "a sensor has a step", steps.within_arcs, _MORE),
    Hypothesis(_REFIT, "a step is not real", steps.unshown, _LESS),
    Hypothesis(_REFIT, "a bias wanders more quickly", sensors.quicker_drift, _EVEN),
    Hypothesis(_REFIT, "the dipole has that step too", steps.switched_dipoles, _LESS),
    Hypothesis(_REFIT, "a passive torque is strong", torques.strong_passive_torques, _SOME),
    Hypothesis(_REFIT, "the dipole drifts", torques.drifting_dipoles, _EVEN),
    Hypothesis(_SEARCH_AGAIN, "rivals lost for want of a step", rivals.at_steps, _REFUTED),
)
