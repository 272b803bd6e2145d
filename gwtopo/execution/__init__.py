"""Running tasks inline or on Dask, and telling the user how far they are. Knows no physics."""

from gwtopo.common.progress import Progress
from gwtopo.execution.choice import open_executor
from gwtopo.execution.cores import granted_cores
from gwtopo.execution.executors import Executor, Inline

__all__ = ["Executor", "Inline", "Progress", "granted_cores", "open_executor"]
