"""General models for the tests."""

import importlib
import tomllib
from functools import cache

import pytest
from cells import ROOT

import obsdesign
from obsdesign.api.families import FAMILIES
from obsdesign.lipschitz import SystemSpec


def starter():
    return tomllib.loads(FAMILIES["system"].starter())


def state(name, span, first_error, disturbance):
    return {"name": name, "range": span, "first_error": first_error, "disturbance": disturbance}


def scalar(a=1.0, **design):
    """One state, measured directly, with no inputs."""
    system = {
        "sample_time_s": 0.5,
        "a": [[a]],
        "c": [[1.0]],
        "scheduling": "x",
        "states": [state("x", [-1.0, 1.0], 0.5, 0.001)],
        "outputs": [{"name": "y", "disturbance": 0.01}],
        "regions": [{"range": [-1.0, 1.0]}],
    }
    return {"system": system, "design": design}


def twisting(**design):
    """At one end of `s`, the hidden `q` drives `p`; at the other, `p` drives `q`.

    Each end is stable, but changing between them is not, so no Lyapunov matrix serves both.
    """
    regions = []
    for index, (upper, lower) in enumerate([(0.9, 0), (0, 0), (0, 0), (0, 0), (0, 0.9)]):
        slopes = [[0, 0, 0], [0, 0, upper], [0, lower, 0]]
        jacobian = {"low": slopes, "high": slopes}
        regions.append({"range": [index, index + 1], "dynamics_jacobian": jacobian})
    system = {
        "sample_time_s": 1.0,
        "a": [[1, 0, 0], [0, 0.5, 0], [0, 0, 0.5]],
        "c": [[1, 0, 0], [2, 0, 0]],
        "scheduling": "s",
        "scheduling_rate_per_s": 0.01,
        "states": [
            state("s", [0, 5], 0.05, 0.002),
            state("p", [-5, 5], 0.1, 0.002),
            state("q", [-5, 5], 0.1, 0.002),
        ],
        "inputs": [{"name": "speed", "range": [-0.01, 0.01]}],
        "outputs": [{"name": "y", "disturbance": 0.01}, {"name": "z", "disturbance": 0.02}],
        "regions": regions,
    }
    return {"system": system, "design": {"decay_rate_per_s": 0.1} | design}


def folded():
    """The output's slope over the second state changes sign, at negative values and with no gap.

    A second sensor has slopes that never do, but is poor. Both remainders have both kinds of bound.
    """
    regions = []
    for index, slope in enumerate([1.0, 0.6, 0.0, -0.6, -1.0]):
        jacobian = {"low": [[0, slope - 0.1], [0, 0]], "high": [[0, slope + 0.1], [0, 0]]}
        regions.append(
            {
                "range": [index - 40, index - 39],
                "dynamics_jacobian": {"low": [[0, -0.01], [0, 0]], "high": [[0, 0.01], [0, 0]]},
                "dynamics_lipschitz": 0.002 * index,
                "outputs_jacobian": jacobian,
                "outputs_lipschitz": 0.02,
            }
        )
    system = {
        "sample_time_s": 0.1,
        "a": [[0.8, 0], [0.02, 1]],
        "c": [[0.3, 0], [0, 0.5]],
        "scheduling": "s",
        "states": [state("p", [300, 310], 0.1, 0.002), state("s", [-40, -35], 0.4, 0.002)],
        "outputs": [{"name": "y", "disturbance": 0.01}, {"name": "z", "disturbance": 0.05}],
        "regions": regions,
    }
    return {"system": system, "design": {"decay_rate_per_s": 1.0, "hysteresis": 0}}


@cache
def folded_table():
    return obsdesign.design(SystemSpec(**folded()))


@cache
def twisting_table():
    return obsdesign.design(SystemSpec(**twisting()))


@cache
def scalar_table():
    return obsdesign.design(SystemSpec(**scalar(decay_rate_per_s=0.2)))


def example_module(folder, name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples" / folder)
        return importlib.import_module(name)
