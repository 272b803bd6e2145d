"""Cluster files: which batch system, how many jobs, and what each asks for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwtopo.errors import InputError, suggest
from gwtopo.io.settings import Table, read_toml, shipped_folder, validate

#: Values that go into a directive, where there is no way to quote them.
Word = Annotated[str, Field(pattern=r"^[\w.,:/@+-]+$")]
Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]


class Cluster(Table):
    format_version: Literal[1] = 1
    system: Literal["slurm", "slurm-dask", "htcondor"]
    jobs: int = Field(ge=1, le=10_000)
    cores: int = Field(ge=1, le=1024)
    memory_gb: int = Field(ge=1)
    walltime: str = Field(pattern=r"^\d+:[0-5]\d:[0-5]\d$")
    gpus: int = Field(default=0, ge=0)
    partition: Word | None = None
    service_partition: Word | None = None  #: for the jobs that need no GPU
    account: Word | None = None
    accounting_group: Word | None = None
    setup: tuple[str, ...] = ()  #: shell lines that run first in every job
    directives: tuple[Line, ...] = ()  #: passed on as they are, to the jobs that analyse
    service_directives: tuple[Line, ...] = ()  #: and to the others
    interface: Word | None = None
    tls: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        only = {
            "accounting_group": ("htcondor",),
            "interface": ("slurm-dask",),
            "tls": ("slurm-dask",),
        } | dict.fromkeys(("partition", "service_partition", "account"), ("slurm", "slurm-dask"))
        for key in sorted(self.model_fields_set):
            if self.system not in only.get(key, (self.system,)):
                raise ValueError(f"{key} has no meaning for system = {self.system!r}")
        return self

    @property
    def seconds(self) -> int:
        hours, minutes, seconds = map(int, self.walltime.split(":"))
        return 3600 * hours + 60 * minutes + seconds


def sets_memory(directives: Sequence[str]) -> bool:
    """Whether they ask SLURM for memory in a way that it refuses beside ``--mem``."""
    return any("--mem-per-" in directive for directive in directives)


def find_cluster_file(choice: str) -> Path:
    """A file, or one of the shipped examples by name."""
    examples = {path.stem: path for path in sorted((shipped_folder() / "clusters").glob("*.toml"))}
    if Path(choice).is_file():
        return Path(choice).resolve()
    if choice in examples:
        return examples[choice]
    raise InputError(f"{choice!r} is neither a file nor an example. {suggest(choice, examples)}")


def load_cluster(path: Path) -> Cluster:
    return validate(Cluster, read_toml(path), path)
