"""The statistical thresholds, in one record. Angles are in radians.

No kernel may read it: the cache of compiled code would keep the old value after a change here.
"""

import math
from typing import NamedTuple


class StatisticalThresholds(NamedTuple):
    # False alarms: the probability that good data fail a test. The dearer a mistake, the lower.
    gate: float = 1e-4  # of a filter's measurement, whose loss costs little
    divergence_false_alarm: float = 1e-5  # of a measurement: each restarts the filter
    jump_false_alarm: float = 1e-5  # of a window: each refuses good data
    outlier_false_alarm: float = 1e-4  # of leaving out any good sample of a window
    noise_false_alarm: float = 1e-4  # that residuals seem larger, or smaller, than a stated sigma
    coarse_time_false_alarm: float = 1e-4  # that noise passes for times cut short, and is refused
    solar_panel_false_alarm: float = 1e-4  # that noise passes for the panels' field
    correlation_false_alarm: float = 1e-3  # of a window: it widens the covariance and the odds
    nutation_false_alarm: float = 0.01  # that noise gives a spectral line, which costs little

    # Odds.
    odds: float = 1000.0  # that rule out a rival, unless the user gives others
    nutation_odds: float = 1000.0  # by which a nutation must beat a steady spin
    # A third moment needs no search, and its covariance covers a symmetric body, so it is the safer
    # mistake: this is the usual test at 5%.
    triaxial_odds: float = 20.0
    drift_log_odds: float = 2.0  # within which a bias's drift is plausible: about two sigmas
    systematic_cost_ratio: float = 3.0  # systematic errors can favour a wrong fit by its own cost

    # When two answers differ.
    apart_chi2: float = 25.0  # of two attitudes that are not one solution: five sigmas
    moved_chi2: float = 16.3  # of an attitude that smoothed references move: 3 components at `odds`
    covered_chi2: float = 22.5  # of a state that a covariance covers: 6 components at `odds`
    significant_chi2: float = 16.0  # of a parameter that is not zero: four sigmas
    harmless_angle: float = math.radians(2)  # an error too small to refuse or to restart for
    leverage_angle: float = math.radians(10)  # a few far rows may move a solution, but not so far

    # Outliers and faults.
    outlier_rate: float = 0.05  # the share of outliers that a healthy filter is allowed
    suspicious_tail: float = 0.05  # of a healthy filter's innovations, which counts against it
    max_left_out: float = 0.3  # of a window's samples: more are a wrong model, and no outliers
    max_sample_cost: float = 12.0  # in variances: five sigmas, past which a sample is an outlier
    strength_outlier_sigmas: float = 3.0  # past which the pull of a field's magnitude fades
    position_outlier_sigmas: float = 8.0  # a receiver's errors have long tails, and differ by axis
    stale_sigmas: float = 6.0  # the diagonal of one count, if rounding is all of a sensor's noise

    # Residuals, over a stated sigma.
    sigma_slack: float = 1.5  # a stated sigma is a round figure: so much is absorbed, not refused
    unseen_ratio: float = 0.5  # under this, most of the sigma is left to be systematic
    noiseless_ratio: float = 0.01  # and under this, they are a simulation's

    # The greatest sigmas.
    quadratic_sigma: float = math.radians(2)  # within a few of these, a cost is quadratic
    linear_sigma: float = math.radians(5)  # an EKF stays linear within this, and may start
    max_sigma: float = math.radians(15)  # beyond this a covariance no longer describes the error
    max_bias: float = math.radians(20)  # by which errors as large as the residuals may move a fit
    plausible_sigma: float = math.radians(20)  # above this, unstated noise is a wrong model


THRESHOLDS = StatisticalThresholds()
