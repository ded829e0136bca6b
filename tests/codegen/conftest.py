from functools import cache, partial

import pytest
from export_tools import CObserver, PythonObserver, compile_export, import_export


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A function from a case to the folder of its C export and the compiled library."""

    @cache
    def build(case):
        folder = tmp_path_factory.mktemp(str(case))
        return folder, compile_export(case, folder)

    return build


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """A function from a case to its exported Python module."""
    return cache(lambda case: import_export(case.table, tmp_path_factory.mktemp(str(case))))


@pytest.fixture(scope="session")
def maker(built, exported):
    """A function from a runtime and a case to what makes its observers."""

    def make(runtime, case):
        if runtime == "c":
            return partial(CObserver, case, built(case)[1])
        observer = exported(case).Observer if runtime == "python" else case.reference
        return partial(PythonObserver, case, observer)

    return make
