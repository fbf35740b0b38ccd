"""Passes that are fitted together, and the attitude between them."""

import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from accuracy import CAUTIOUS, assert_accurate

from spinfilter import write_aem

pytestmark = pytest.mark.slow


def test_the_attitude_between_passes_is_honest_or_withheld(long_brick, two_passes):
    assert [each.status for each in two_passes.passes] == ["ok", "ok"]
    track = two_passes.at(long_brick.t)
    after = long_brick.t.searchsorted(two_passes.passes[0].stop) + np.array([0, 30])
    variances = track.covariance[after, :3, :3].trace(axis1=1, axis2=2)
    assert track.tracking[after].all() and variances[1] > variances[0]
    assert_accurate(track, long_brick.attitude, 0.6, 1, CAUTIOUS)
    later = two_passes.at([long_brick.t[-1] + 86400])
    assert not later.tracking.any() and "too far" in later.reasons[0]


def test_a_process_pool_gives_the_same_result(long_brick, two_passes):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        track = long_brick.passes().reconstructed(executor=pool).track
    assert track.quaternion_xyzw == pytest.approx(two_passes.track.quaternion_xyzw, abs=1e-9)


def test_a_dask_cluster_gives_the_same_result(long_brick, two_passes):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        track = long_brick.passes().reconstructed(executor=client.get_executor()).track
    assert track.quaternion_xyzw == pytest.approx(two_passes.track.quaternion_xyzw, abs=1e-9)


def test_a_bridged_gap_is_one_segment_of_an_aem(long_brick):
    t, gap = long_brick.t[:700], slice(250, 410)
    result = long_brick.only(np.delete(np.arange(700), gap)).reconstructed()
    for track, segments in ((result.at(t[::20]), 1), (result.track, 2)):
        write_aem(stream := io.StringIO(), track, frame="EME2000")
        assert stream.getvalue().count("META_START") == segments
