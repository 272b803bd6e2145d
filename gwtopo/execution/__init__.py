"""Running tasks inline or on Dask, and telling the user how far they are. Knows no physics."""

from gwtopo.common.progress import Progress
from gwtopo.execution.executors import Executor, Inline
from gwtopo.execution.local import open_executor
from gwtopo.execution.process import granted_cores

__all__ = ["Executor", "Inline", "Progress", "granted_cores", "open_executor"]
