"""Fit examples/panasonic-nca and examples/a123-lfp again from their published logs.

usage: fit_real_cells.py [FOLDER]    (FOLDER holds cells/; by default ../shared)
"""

import sys
from pathlib import Path

import obsdesign

CREDITS = {
    "panasonic-nca": "A Panasonic 18650PF (NCA) at 25 degC, fitted to data by P. Kollmeyer 2018,\n"
    "# doi:10.17632/wykht8y7tg.1, reported as CC BY 4.0.",
    "a123-lfp": "An A123 26650 (LFP) at 25 degC, fitted to data by A. Kawakita de Souza 2021,\n"
    "# doi:10.17632/p8kf893yv3.1, CC BY 4.0.",
}

examples = Path(__file__).resolve().parent
shared = Path(sys.argv[1]) if len(sys.argv) > 1 else examples.parents[1] / "shared"
if not (shared / "cells").is_dir():
    sys.exit(f"The logs are not at {shared}.")
for name, credit in CREDITS.items():
    logs = sorted((shared / "cells" / name / "train").glob("*.csv"))
    found = obsdesign.fit(logs, name=name, soc_range=(0.2, 1.0), plain=True)
    path = found.save(examples / name, force=True)
    # The plot shows the measured logs, which are not ours to pass on.
    (path.parent / "fit.png").unlink()
    text = path.read_text("utf-8").replace(" fit.png shows the fit.", "")
    path.write_text(f"# {credit}\n{text}", "utf-8")
    print(f"Wrote {path}")
