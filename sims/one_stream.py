"""The scoreboard's simulator, in which all sensors share one random stream.

`simulate` gives each sensor its own. That would change every flight's noise, and so lose the hard
seeds and the comparison with saved runs.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from spinfilter import Disturbance, Sensor, Simulation, Torques
from spinfilter._data.inertia import inertia_tensor
from spinfilter._simulation.flight import Flight
from spinfilter._simulation.simulate import measured, rate_of_spin
from spinfilter._simulation.torques import law_of

from .campaign import Array, Random


def simulate(
    duration: float,
    sensors: Sequence[Sensor],
    random: Random,
    *,
    inertia: ArrayLike = (15, 11, 10),
    spin_rate: float = 0.5,
    nutation: float = 0.0,
    angular_velocity: Array | None = None,
    attitude: Rotation | None = None,
    disturbances: Sequence[Disturbance] = (),
    torques: Torques | None = None,
) -> Simulation:
    tensor = inertia_tensor(inertia)
    spin = rate_of_spin(tensor, spin_rate, nutation)
    flight = Flight(
        duration=duration,
        attitude=Rotation.from_quat(
            random.normal(size=4) if attitude is None else attitude.as_quat()
        ),
        rate=spin if angular_velocity is None else angular_velocity,
        tensor=tensor,
        disturbances=disturbances,
        torque=None if torques is None else law_of(torques, tensor, duration),
        orbit=None,
        start=0.0,
        end=0.0,
    )
    return measured(flight, sensors, [random] * len(sensors))
