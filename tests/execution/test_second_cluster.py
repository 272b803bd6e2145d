import subprocess
import sys

SCRIPT = """
from gwtopo.execution import open_executor

for _ in range(2):
    with open_executor(2, None) as executor:
        assert sorted(executor.map(abs, [-1, -2, -3])) == [1, 2, 3]
"""


def test_a_script_that_never_imported_dask_can_start_workers_twice():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
