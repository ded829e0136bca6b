"""How each result of a general model shows in a notebook: its page, plots and DataFrame."""

from functools import partial
from typing import NoReturn

import pandas as pd

from obsdesign.core.errors import InputError
from obsdesign.lipschitz import certificate, plots
from obsdesign.lipschitz.certificate import CERTIFICATE
from obsdesign.lipschitz.check import SystemVerdict, verify
from obsdesign.lipschitz.model import SystemModel, SystemSpec
from obsdesign.lipschitz.stress import SystemStress
from obsdesign.lipschitz.table import SystemTable
from obsdesign.reports.document import Notice, Paragraph
from obsdesign.reports.registry import EVIDENCE, Draw, View, view
from obsdesign.reports.views import verdict_view


def _no_plots(_: str) -> NoReturn:
    raise InputError("This has no plot; plot the gain table that obsdesign.design returns.")


def _verdict_plots(verdict: SystemVerdict) -> dict[str, Draw]:
    return {
        "time": partial(plots.draw_over_time, verdict=verdict),
        "regions": partial(plots.draw_regions, table=verdict.table),
    }


def _gains_frame(table: SystemTable) -> pd.DataFrame:
    model = table.model
    return pd.DataFrame(
        {"region": number, "state": state.name, "output": output.name, "gain": gain}
        for number, mode in enumerate(table.observer.regions, start=1)
        for state, gains in zip(model.states, mode.gain, strict=True)
        for output, gain in zip(model.outputs, gains, strict=True)
    )


@view.register
def _model(subject: SystemModel | SystemSpec) -> View:
    model = subject.system if isinstance(subject, SystemSpec) else subject
    return View(
        lambda: certificate.model_blocks(model),
        _no_plots,
        lambda: pd.DataFrame(state.model_dump() for state in model.states),
    )


@view.register
def _table(table: SystemTable) -> View:
    # A loaded table's claim may be false.
    return View(
        lambda: CERTIFICATE.verdict_blocks(
            verify(table),
            lambda: [certificate.regions_table(table), certificate.gains_table(table)],
        ),
        lambda _: _verdict_plots(verify(table)),
        lambda: _gains_frame(table),
    )


@view.register
def _verdict(verdict: SystemVerdict) -> View:
    conditions = certificate.conditions(verdict)
    return verdict_view(CERTIFICATE, verdict, conditions, lambda _: _verdict_plots(verdict))


@view.register
def _stress(result: SystemStress) -> View:
    broken = [Notice("bad", "BROKEN.", "A run contradicted the claim.")] if result.broken else []
    return View(
        lambda: [EVIDENCE, *broken, *map(Paragraph, result.lines())],
        _no_plots,
        lambda: pd.json_normalize(result.to_dict()),
    )
