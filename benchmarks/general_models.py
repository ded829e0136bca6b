"""Time the design and the verifier of general models, up to the size limits."""

import resource
import time
from itertools import pairwise

import numpy as np

import obsdesign
from obsdesign.lipschitz import SystemSpec

# States, outputs, regions, Jacobian entries that vary, and the [design] table.
SIZES = [
    (2, 1, 4, 1, {}),
    (4, 2, 8, 3, {}),
    (8, 4, 16, 0, {}),
    (8, 4, 16, 0, {"decay_rate_per_s": 0.02, "lyapunov": "per-region"}),
    (8, 4, 16, 4, {"decay_rate_per_s": 0.02}),
]


def chain(states, outputs, regions, varying, design):
    """Lumps in a row that pass heat on. Each region has slopes of its own."""
    random = np.random.default_rng(0)
    a = 0.9 * np.eye(states) + 0.045 * (np.eye(states, k=1) + np.eye(states, k=-1))
    bounds = []
    for span in pairwise(range(regions + 1)):
        slopes = np.diag(random.uniform(0.002, 0.01, states) * (np.arange(states) < varying))
        jacobian = {"low": (-slopes).tolist(), "high": slopes.tolist()}
        bounds.append({"range": span, "dynamics_jacobian": jacobian, "outputs_lipschitz": 0.01})
    state = {"range": [0, regions], "first_error": 0.05, "disturbance": 0.001}
    system = {
        "sample_time_s": 1.0,
        "a": a.tolist(),
        "c": np.eye(states)[:: states // outputs].tolist(),
        "scheduling": "x0",
        "scheduling_rate_per_s": 0.002,
        "states": [state | {"name": f"x{i}"} for i in range(states)],
        "outputs": [{"name": f"y{j}", "disturbance": 0.01} for j in range(outputs)],
        "regions": bounds,
    }
    return SystemSpec(system=system, design=design)


if __name__ == "__main__":
    obsdesign.design(chain(*SIZES[0]))  # loads the solver
    print("| states | outputs | regions | varying entries | [design] | design / s | verify / s |")
    for size in SIZES:
        start_s = time.process_time()
        table = obsdesign.design(chain(*size))
        designed_s = time.process_time()
        obsdesign.verify(table).require()
        times = f"{designed_s - start_s:.1f} | {time.process_time() - designed_s:.2f}"
        print(f"| {' | '.join(map(str, size))} | {times} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")
