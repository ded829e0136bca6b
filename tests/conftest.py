from functools import cache
from pathlib import Path

import pytest
from cells import example, full_cell, ladder_cell, linear_cell

import obsdesign

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data, which is not part of the project."""
    if not (SHARED / "cells").is_dir():
        pytest.skip("the measured cells are not at ../shared")
    return SHARED


@cache
def _design_shared(name):
    return obsdesign.design(SHARED / "cells" / name / "design.toml")


@pytest.fixture(scope="session")
def shared_table(shared):
    """A function from a shared cell's name to its default table."""
    return _design_shared


@pytest.fixture(scope="session")
def example_table():
    """A function from an example's name to its table in regions/."""
    return cache(lambda name: obsdesign.load(ROOT / "regions" / f"{name}.json"))


@pytest.fixture(scope="session")
def example_ladder(example_table):
    """Likewise to a table for the same model with no interval."""

    def design(name):
        model = dict(example_table(name).model)
        return obsdesign.design(obsdesign.Spec(**model, design={"interval": False}))

    return cache(design)


@pytest.fixture(scope="session")
def linear_table():
    """The default design for the linear cell, with an interval."""
    return obsdesign.design(linear_cell())


@pytest.fixture(scope="session")
def ladder_table():
    return obsdesign.design(ladder_cell())


@pytest.fixture(scope="session")
def full_table():
    return obsdesign.design(full_cell())


@pytest.fixture(scope="session")
def force_table():
    """A function from `design.interval` to the table of the LFP cell with a force sensor."""
    return cache(lambda interval: obsdesign.design(example("lfp-force", interval=interval)))


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; return its exit status, output and error output."""
    from obsdesign.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
