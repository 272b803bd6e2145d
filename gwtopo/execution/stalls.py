"""Which workers of a Dask cluster are there, but do no work.

Dask leaves a paused worker its tasks for as long as it is paused, and a stopped one for 5 minutes.
"""

import time

from gwtopo.common.messages import note
from gwtopo.execution.gpu_roster import Workers

#: Seconds without a heartbeat, of which a worker sends one every few seconds or more often.
SILENCE = 15.0

_PAUSED = "is paused, for it is near its limit of memory"
_SILENT = "has stopped answering"


class Stalls:
    """Follows the workers from one look at them to the next."""

    def __init__(self) -> None:
        self.causes: dict[str, str] = {}  #: by the address of each worker that is stalled now
        self._heard: dict[str, tuple[float, float]] = {}  # its last heartbeat, and when we saw it
        self._looked = time.monotonic()
        self._silence = SILENCE
        self._told: set[tuple[str, str]] = set()

    def update(self, workers: Workers) -> None:
        now = time.monotonic()
        causes = {}
        for address, worker in workers.items():
            heartbeat, since = self._heard.get(address, (None, now))
            if worker["last_seen"] != heartbeat:
                self._heard[address] = worker["last_seen"], now
                # It may only have been busy. Its task must not be taken from every worker in turn.
                if self.causes.get(address) == _SILENT:
                    self._silence *= 2
            elif self._looked - since > self._silence:  # as of the last look, in case we all slept
                causes[address] = _SILENT
            if worker["status"] == "paused":
                causes[address] = _PAUSED
        self.causes = causes
        self._looked = now
        for address, cause in causes.items() - self._told:
            self._told.add((address, cause))
            note(f"the Dask worker {address} {cause}. Its tasks go to any other")

    def describe(self) -> str:
        """Of one of the stalled workers."""
        address, cause = next(iter(self.causes.items()))
        return f"no Dask worker can go on; {address} {cause}"
