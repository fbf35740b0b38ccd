"""An orbit from a table of positions, in each frame."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims.raw import ORBIT
from spinfilter import InputError, Orbit
from spinfilter._environment.earth import eme2000_to_fixed, teme_to_eme2000
from spinfilter._simulation.telemetry import START


@pytest.mark.parametrize("frame, other", [("ITRF", "EME2000"), ("TEME", "ITRF")])
def test_positions_are_taken_in_their_frame_and_refused_in_another(frame, other):
    t = START + np.arange(0, 900.0, 2)
    position = ORBIT.position(t)
    turns = eme2000_to_fixed(t) if frame == "ITRF" else teme_to_eme2000(t).mT
    given = Rotation.from_matrix(turns).apply(position)
    assert Orbit.from_positions(t, given, frame).position(t) == pytest.approx(position, abs=1e-3)
    with pytest.raises(InputError, match="inertial" if other == "ITRF" else "Earth-fixed"):
        Orbit.from_positions(t, given, other)
