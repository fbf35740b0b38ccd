"""What every test of an estimator against a true flight asserts."""

import numpy as np

from sims.scoring import score

# Bands for the attitude's mean NEES, which should be 3. A flight's errors are correlated, so its
# mean is worth only a few draws. Each band spans under a factor of 9: a flight that is inside it
# falls outside once its sigma is three times too large, or too small.
CONSISTENT = 0.9, 8.0
CAUTIOUS = 0.3, 2.6  # where the covariance allows for drifts or torques that the flight hardly has


def assert_scores(scores, min_tracked, max_error, nees_band):
    """Bound the share tracked and the NEES of all rows, and the median of the flights' errors."""
    tracked, errors, nees, wrong, _ = np.transpose(scores)
    assert min_tracked > 0 and nees_band[1] < 9 * nees_band[0], "the bounds show too little"
    assert tracked.mean() >= min_tracked, scores
    assert not wrong.any(), scores
    assert np.nanmedian(errors) < max_error, scores
    assert nees_band[0] < np.nansum(nees * tracked) / tracked.sum() < nees_band[1], scores


def assert_accurate(track, attitude, min_tracked, max_error, nees_band):
    assert_scores([score(track, attitude)], min_tracked, max_error, nees_band)
