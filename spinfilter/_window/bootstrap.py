"""What a linear covariance misses where the data hardly show the inertia."""

from dataclasses import replace

import numpy as np

from .._data.window import Window
from .._dynamics.shapes import ANY
from .._math.types import Array
from .fit import Fit, reevaluate
from .refine import refine_rate

_PAIRS = 8  # of opposite draws: the second moments come within about a half, which is enough


def nonlinear_covariance(window: Window, fit: Fit, scale: float) -> Array:
    """The mean square by which refits to fresh noise miss what one linear step foretells.

    The tensors that fit a slight nutation lie along a curve, and leave a long, thin ellipsoid.
    """
    fit, random = fit._replace(joint=None), np.random.default_rng(0)
    fitted, sigmas = fit.in_body(fit.predicted), np.sqrt(scale / window.weights)[:, None]
    speeds = 0.0, 2 * float(np.linalg.norm(fit.path[:, 4:7], axis=1).max())
    information, misses = fit.equations(window).information, []
    information[6:, 6:] += np.eye(ANY) * (scale / fit.dynamics.sigma**2)
    response = np.linalg.pinv(information, hermitian=True)
    for _ in range(_PAIRS):
        noise = random.normal(size=fitted.shape) * sigmas
        for body in (fitted + noise, fitted - noise):
            drawn = replace(window, body=body / np.linalg.norm(body, axis=1, keepdims=True))
            foretold = response @ reevaluate(drawn, fit).equations(drawn).descent
            misses.append(fit.gap_to(refine_rate(drawn, fit.start, speeds, freedom=ANY)) - foretold)
    return np.asarray(np.transpose(misses) @ misses / len(misses))
