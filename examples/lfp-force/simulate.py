"""Drive the LFP cell through DST cycles from a wrong first estimate, and plot the result.

usage: simulate.py DIR    (DIR holds the gains.json from `obsdesign design`)
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import obsdesign

folder = Path(sys.argv[1])
table = obsdesign.load(folder / "gains.json")
log = obsdesign.simulate(table, current_offset_a=table.model.errors.current_a)
log.to_csv(folder / "dst.csv", index=False)
result = obsdesign.replay(table, log, initial_soc=0.2)

hours, error = result.time_s / 3600, abs(result.soc - result.reference_soc)
settled = result.time_s >= table.claim.settling_time_s
print(f"Simulated {hours[-1]:.1f} h of DST, starting {100 * error[0]:.0f} points off.")
print(f"Largest settled error: {100 * error[settled].max():.2f} points.")
print(f"Proved bound: {100 * table.claim.soc_error_bound:.2f} points.")

figure = Figure(figsize=(8, 5), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
top.fill_between(hours, result.soc_low, result.soc_high, alpha=0.2, lw=0, label="proved interval")
top.plot(hours, result.reference_soc, "k", linewidth=3, alpha=0.3, label="true")
top.plot(hours, result.soc, linewidth=1, label="estimate")
top.set(ylabel="SOC")
bottom.semilogy(hours, 100 * error, linewidth=0.6, label="error")
bottom.semilogy(hours, 100 * result.soc_error_bound, "C3", label="running bound")
bottom.set(xlabel="time / h", ylabel="SOC points", ylim=(0.01, 150))
for axes in (top, bottom):
    axes.legend(loc="upper center", ncols=3)
figure.savefig(folder / "dst.png", dpi=120)
print(f"Wrote {folder / 'dst.csv'} and {folder / 'dst.png'}")
