from functools import cache

import pytest

from tests.compatibility.inputs import Inputs


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    return Inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="session")
def new_run(inputs):
    """Gives the folder of today's run of a `RunCase`. Do not change it."""

    @cache
    def folder_of(case):
        folder = inputs.folder / f"run-{case}"
        case.run(inputs, folder)
        return folder

    return folder_of
