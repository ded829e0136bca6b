"""What a fit returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from obsdesign.cell.design_file import design_files, write_design_files
from obsdesign.cell.spec import Spec
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.fitting.envelope import BlockMisses
from obsdesign.fitting.residuals import Residuals, Spread
from obsdesign.fitting.samples import Samples
from obsdesign.fitting.slow_test import SlowTest
from obsdesign.model.curves import Curve
from obsdesign.reports.drawing import attempt

PLOT_FILE = "fit.png"


@dataclass(frozen=True)
class Workings:
    """What the plot and the design file's comments are made from."""

    logs: list[str]
    samples: Samples
    predicted: Array  # [row, output], by the fit to all samples
    residuals: Residuals
    spreads: list[Spread]
    slow_test: SlowTest | None
    branches: tuple[Curve, Curve] | None
    misses: BlockMisses | None  # None for a plain circuit
    header: list[str]
    comments: dict[str, str]


@dataclass(frozen=True)
class Fit(Displayed):
    """`spec` goes to `design`; `notes` say what was assumed. `to_pandas` gives the coverage."""

    spec: Spec = field(repr=False)
    notes: tuple[str, ...]
    _workings: Workings = field(repr=False)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write design.toml, its curves and fit.png, and return the design file's path.

        Without `force`, nothing is written if a different file is in the way.
        """
        from obsdesign.fitting.pictures import sheet_png

        workings = self._workings
        files = design_files(self.spec, header=workings.header, comments=workings.comments)
        if png := attempt(lambda: sheet_png(self.spec, workings)):
            return write_design_files({**files, PLOT_FILE: png}, Path(folder), force=force)
        path = write_design_files(files, Path(folder), force=force)
        if force:  # an earlier fit's plot must not pass for this one's
            (Path(folder) / PLOT_FILE).unlink(missing_ok=True)
        return path
