import pytest


@pytest.fixture(autouse=True)
def _examples_run_in_an_empty_folder(request):
    """The examples in docstrings write files where they stand."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
