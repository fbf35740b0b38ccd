import ast
import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import spinfilter

PACKAGE = Path(spinfilter.__file__).parent
# A module may import from its own line, and from the lines above it.
LAYERS = """
    _math
    _data
    _dynamics
    _search _sdp
    _window
    _monitor
    _adaptive
    _initializer _mekf
    _loop
    _gyro
    _spin_filter
    _environment
    _model
    _batch
    _telemetry
    _reconstruct
    _simulation
    _io _products _monte_carlo
    _precompile _report
    _cli __main__
"""


def layer(module):
    rank = {name: i for i, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    return rank[module.split(".")[0]]


def imports(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            is_package = (PACKAGE.parent / base.replace(".", "/")).is_dir()
            names = [f"{base}.{alias.name}" for alias in node.names] if is_package else [base]
            yield from (n.removeprefix("spinfilter.") for n in names if "__version__" not in n)


def test_imports_point_one_way():
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert len(paths) > 40
    for path in paths:
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for target in imports(path):
            assert layer(target) <= layer(module), f"{module} imports {target}"


def test_the_simulator_shares_no_propagation_code():
    shared = {name for path in PACKAGE.glob("_simulation/*.py") for name in imports(path)}
    assert "_data.inertia" in shared
    assert not [
        name
        for name in shared
        if re.match("_dynamics|_search|_window|_model|_math.(geom|rot)", name)
    ]


@pytest.mark.parametrize("arguments", ["-c __import__('spinfilter')", "-m spinfilter --help"])
def test_starting_up_loads_no_heavy_library(arguments):
    line = [sys.executable, "-X", "importtime", *arguments.split()]
    log = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "spinfilter" in log
    assert not [
        name for name in ("cvxpy", "filterpy", "matplotlib", "numba", "scipy") if name in log
    ]


LOOP = """
import sys, spinfilter as s
data = s.simulate(30, [s.Sensor("any", wild=0.05)], nutation=0.05)
run = s.SpinFilter(s.SpinInitializer(solver="search"), inertia=(15, 11, 10)).run
print(*run(data.t, data.body, data.reference, 0.01, smooth=True).quaternion_xyzw[[0, -1]].ravel())
print(*{"erfa", "pandas", "ppigrf", "python_calamine", "sgp4"} & sys.modules.keys())
"""


def test_the_loop_loads_nothing_of_the_ground_and_needs_no_compiler():
    answers = []
    for disabled in "01":
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        line = [sys.executable, "-c", LOOP]
        numbers, modules = subprocess.check_output(line, env=environment, text=True).splitlines()
        assert not modules
        answers.append([float(each) for each in numbers.split()])
    assert answers[0] == pytest.approx(answers[1], abs=1e-9)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    for name in spinfilter.__all__:
        assert getattr(spinfilter, name).__doc__ and f"`{name}" in manual, name
