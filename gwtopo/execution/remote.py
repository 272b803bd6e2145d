"""Dask clusters that someone else has started."""

from pathlib import Path
from typing import TYPE_CHECKING

from gwtopo.errors import InputError
from gwtopo.execution.dask import DaskExecutor

if TYPE_CHECKING:
    from distributed import Client


class RemoteExecutor(DaskExecutor):
    """TLS and time-outs come from Dask's own configuration."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address

    def _connect(self) -> "Client":
        from distributed import Client

        is_file = self._address.endswith(".json")
        if is_file and not Path(self._address).is_file():  # Dask would wait for it for ever
            raise InputError(f"{self._address}: no such scheduler file")
        target = {"scheduler_file" if is_file else "address": self._address}
        try:
            return self._resources.enter_context(Client(**target, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {self._address}: {error}") from error


class ClientExecutor(DaskExecutor):
    """A client of the user's own, which is left open."""

    def __init__(self, client: "Client") -> None:
        super().__init__()
        self._given = client

    def _connect(self) -> "Client":
        if self._given.status != "running":
            raise InputError(f"the Dask client is {self._given.status}, not running")
        return self._given
