"""Arcs that are built from a simulated truth, with no search."""

import numpy as np

from sims import fleet
from spinfilter import Torquer, Wheel
from spinfilter._batch.arc import Arc
from spinfilter._dynamics.dynamics import shapes_of
from spinfilter._model.clock import ClockOffsets
from spinfilter._model.motion import Disturbances, RigidBody, Spin
from spinfilter._model.torques.steady_wheel import STEADY_WHEEL
from spinfilter._model.torques.switched_dipole import SwitchedDipole
from spinfilter._reconstruct.solution import Assumptions
from spinfilter._telemetry.actuators import logged_actuators
from spinfilter._telemetry.preprocess import Telemetry, preprocess
from spinfilter._telemetry.samples import orbital_samples

DISTURBANCES = Disturbances(1e-5, True, None)


def true_arc(kind, further=lambda flight: {}):
    """A rigid body has every actuator too, with made-up logs. `further` gives more sensors."""
    flight = fleet.fly(kind, np.random.default_rng(0), seconds=400, sunlit=True)
    t, raw = np.tile(flight.t, 2), np.vstack([flight.magnetometer, flight.sun])
    samples = orbital_samples(t, raw, fleet.ORBIT, None, np.repeat(["mag", "sun"], len(flight.t)))
    options = flight.options("photodiodes", "gyro", "covariates", "magnetometers") | further(flight)
    prepared = preprocess(
        Telemetry(samples, fleet.ORBIT, np.zeros((0, 10)), **options), ClockOffsets()
    )
    record, nodes = Assumptions().applied(prepared), slice(None, None, 10)
    edges = np.append(flight.t[nodes][:-1], flight.t[-1])
    motion, values = Spin(DISTURBANCES), {}
    if kind != "spinner":
        log = flight.t[::7], np.sin(flight.t[::7] / 30), (0.6, 0, 0.8)
        logged = logged_actuators([Wheel("wheel", *log)], [Torquer("coil", *log)], flight.t)[0]
        switched = SwitchedDipole(flight.t[75])
        motion = RigidBody(DISTURBANCES, actuators=(*logged, STEADY_WHEEL, switched))
        moments = np.array(fleet.KINDS[kind].moments)
        values = {motion.shapes: shapes_of(np.diag(moments / moments.mean()))}
    arc = Arc(
        motion=motion,
        readings=record.readings,
        edges=edges,
        surroundings=record.environment.surroundings(edges),
        states=np.hstack([flight.attitude.as_quat(), flight.rate])[nodes][:-1],
        process_noise=np.zeros(len(edges) - 1),
        values=values,
    )
    assert len({type(each.sensor) for each in arc.readings}) >= 5
    return arc.in_detail(record.environment).completed()
