"""Cluster files: which batch system, how many jobs, and what each asks for."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gwtopo.errors import InputError, suggest
from gwtopo.io.settings import SettingsModel, read_toml, shipped_folder, spelled, validate
from gwtopo.io.stored import migrations

_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+)(?::([0-5]\d))?(?::([0-5]\d))?")


def _walltime(value: object) -> str:
    """SLURM's ``D-HH:MM:SS``, ``D-HH:MM``, ``D-HH`` or ``H:MM:SS``, as ``H:MM:SS``.

    Its other forms count minutes first, where most people would read hours, so they are refused.
    """
    text = str(value).strip()  # without quotes, TOML makes it a time of day
    match = _WALLTIME.fullmatch(text)
    if not match or not (match[1] or match[4]):
        raise ValueError(f'write it as "H:MM:SS" or "D-HH:MM:SS", not {text!r}')
    days, hours, minutes, seconds = (int(field or 0) for field in match.groups())
    return f"{24 * days + hours}:{minutes:02}:{seconds:02}" if match[1] else text


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _directives(value: object) -> object:
    """One directive an item, whether they were listed or pasted from a script with ``#SBATCH``."""
    items = _as_list(value)
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        return value
    lines = (line.strip() for item in items for line in item.splitlines())
    return [re.sub(r"^#?\s*SBATCH\s+", "", line) for line in lines if line]


#: Values that go into a directive, where there is no way to quote them.
Word = Annotated[str, spelled(r"[\w.,:/@+-]+", "one word of letters, digits and . , : / @ + - _")]
Directives = Annotated[tuple[str, ...], BeforeValidator(_directives)]


class Cluster(SettingsModel):
    system: Literal["slurm", "slurm-dask", "htcondor"]
    jobs: int = Field(ge=1, le=10_000)
    cores: int = Field(ge=1, le=1024)
    memory_gb: int = Field(ge=1)
    walltime: Annotated[str, BeforeValidator(_walltime)]
    gpus: int = Field(default=0, ge=0)
    partition: Word | None = None
    service_partition: Word | None = None  #: for the jobs that need no GPU
    account: Word | None = None
    accounting_group: Word | None = None
    setup: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()  #: shell lines, run first
    directives: Directives = ()  #: passed on as they are, to the jobs that analyse
    service_directives: Directives = ()  #: and to the others
    interface: Word | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        only = {
            "accounting_group": ("htcondor",),
            "interface": ("slurm-dask",),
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
    return validate(Cluster, migrations.cluster(read_toml(path), path), path)
