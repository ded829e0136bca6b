"""The time per sample of `stress` and of the compiled step, beside FilterPy's EKF, as Markdown.

usage: stress.py
"""

import numpy as np
from replay import FIRST_SOC, REGIONS, filterpy_soc, least_cpu_s

import obsdesign
from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.replay import read_log_for
from obsdesign.cell.stress import _horizon
from obsdesign.runtime.estimator import Estimator


def compare(name):
    table = obsdesign.load(REGIONS / f"{name}.json")
    frame, estimator = obsdesign.simulate(table), Estimator(KERNEL, to_arrays(table))
    log = read_log_for(table.model, frame)
    elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
    inputs = elapsed_s, log.current_a, log.measurements, log.temperature_c
    ekf_s = least_cpu_s(lambda: filterpy_soc(table, frame), 3)[0] / len(frame)
    run_s, _ = least_cpu_s(lambda: estimator.run(estimator.start(FIRST_SOC), *inputs), 20)
    whole_s, result = least_cpu_s(lambda: obsdesign.stress(table), 4)
    samples = result.runs * _horizon(table)[2]
    step_s, stress_s = run_s / len(frame), whole_s / samples
    print(
        f"| {name} | {1e9 * ekf_s:.0f} | {1e9 * step_s:.0f} | {ekf_s / step_s:.0f} | {samples} "
        f"| {1e9 * stress_s:.0f} | {ekf_s / stress_s:.0f} |"
    )


if __name__ == "__main__":
    print("| table | FilterPy / ns | step / ns | ratio | stress samples | stress / ns | ratio |")
    print("|---" * 7 + "|")
    for name in ("samsung-25r", "lfp-force"):
        compare(name)
