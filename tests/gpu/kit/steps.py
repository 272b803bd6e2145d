"""The steps of the check. Each runs in a process of its own, prints a little, and says if it held.

python -m tests.gpu.kit.steps STEP KIT SCRATCH SIZE

SIZE counts events, or the seconds of a search.
"""

import platform
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from tests.gpu.kit.without_numba import hide_numba

PACKAGES = "numpy", "scipy", "pyarrow", "distributed", "lalsuite", "cupy-cuda13x"


def numba(*_):
    from packaging.requirements import Requirement

    listed = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
    (wanted,) = (r.specifier for r in map(Requirement, listed) if r.name == "numba")
    version = metadata.version("numba")
    print(f"Numba {version} is {'within' if version in wanted else 'outside'} {wanted}")
    return version in wanted


def machine(*_):
    hide_numba()
    from gwtopo.common.gpu import gpu_name, load_cupy, most_processes
    from gwtopo.execution import granted_cores

    versions = (f"{name} {metadata.version(name)}" for name in PACKAGES)
    print(f"Python {platform.python_version()}, {', '.join(versions)}")
    driver = load_cupy().cuda.runtime.driverGetVersion()
    print(f"{gpu_name()}, driver {driver}, room for {most_processes()} processes")
    print(f"{granted_cores()} cores")
    return True


def stored(kit, *_):
    hide_numba()
    from tests.gpu.kit.stored import check

    return check(kit)


def kernels(_, scratch, events):
    hide_numba()
    from benchmarks.gpu_kernels import profile

    profile(events)
    return True


def gwtopo(*arguments):
    command = [sys.executable, "-m", "gwtopo", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=sys.stderr)


def probe(kit, scratch, _):
    """A run comes first, since it compiles the CPU's kernels on all cores."""
    from gwtopo.events.engines import Engines
    from tests.gpu.kit.stored import analysis_of

    gwtopo("run", kit / "events.npy", "-o", scratch / "compiling", "--device", "cpu")
    holds = True
    for preset in ("g2net", "paper-g2net", "burst"):
        engines = Engines(analysis_of(preset))
        engine, why_split, comparison = engines.gpu
        print(
            f"{preset}: {engine.kind}{f', because {why_split}' if why_split else ''}; {comparison}"
        )
        holds = holds and why_split == engines.obstacle
    return holds


def pipeline(_, scratch, events):
    """Whole commands: the GPU against the CPU, and against itself."""
    from sklearn.metrics import roc_auc_score

    from gwtopo import status
    from tests.gpu.tolerances import departures
    from tests.helpers import events as table_of

    gwtopo("simulate", "-o", scratch / "corpus", "-n", events, "--format", "hdf5")
    for name, device in {"cpu": "cpu", "gpu": "cuda", "again": "cuda"}.items():
        gwtopo("run", scratch / "corpus", "-o", scratch / name, "--baselines", "--device", device)
    cpu, gpu, again = (table_of(scratch / name) for name in ("cpu", "gpu", "again"))
    found = departures(gpu, cpu)
    gaps = {
        name: roc_auc_score(gpu["label"], gpu[name]) - roc_auc_score(cpu["label"], cpu[name])
        for name in cpu.filter(regex="^(score|log_bayes|baseline_.*)$")
    }
    done = status(scratch / "gpu")
    print(f"{events:,} simulated events; chunks by engine {done.engines}; redone {done.redone}")
    print(f"the table {f'departs in {found}' if found else 'is within tolerance'}")
    print("AUC less the CPU's:", ", ".join(f"{name} {gap:+.5f}" for name, gap in gaps.items()))
    print(f"a second run gives {'the same' if gpu.equals(again) else 'other'} bits")
    is_near = not found and max(map(abs, gaps.values())) <= 0.002
    return is_near and gpu.equals(again) and list(done.engines) == ["whole"]


def arrays(_, scratch, __):
    """An export of the first events of the step before, on the GPU against the CPU."""
    from gwtopo import run
    from tests.exports import departures, exported

    first = run(scratch / "corpus", limit=200, device="cpu", progress=False)
    holds = True
    for view, size in {"plain": None, "chirp21": 64, "region": 48}.items():
        cpu, gpu = (
            exported(first, scratch, view=view, size=size, device=d) for d in ("cpu", "cuda")
        )
        found = departures(gpu, cpu)
        print(f"{view}: the arrays {f'depart in {found}' if found else 'are within tolerance'}")
        holds = holds and not found
    return holds


def searches(_, scratch, seconds):
    """Whole commands on strain with mergers and a gated glitch: the GPU against the CPU."""
    from gwtopo import open_search, status
    from gwtopo.common.defaults import SEARCH_PRESETS
    from gwtopo.strain.engines import checked_gpu
    from tests.gpu.tolerances import trigger_departures
    from tests.simulated_strain import harsh_asd, harsh_noise, inject, write_mlgwsc

    print(f"on the probe, {checked_gpu()[1]}")
    strain = {name: harsh_noise(seconds, seed) for seed, name in enumerate(("H1", "L1"))}
    for time in range(10, seconds - 10, 50):
        inject(strain["H1"], time, 8, asd=harsh_asd)
        inject(strain["L1"], time + 0.004, -7, asd=harsh_asd)
    strain["L1"][30 * 2048] += 1e-18
    path = write_mlgwsc(scratch / "strain.hdf", **strain)
    holds = True
    for preset in SEARCH_PRESETS:
        folders = {device: scratch / f"{preset}-{device}" for device in ("cpu", "cuda")}
        for device, folder in folders.items():
            options = "--config", preset, "--device", device, "--workers", 4
            gwtopo("search", path, "-o", folder, *options)
        cpu, gpu = map(open_search, folders.values())
        found = trigger_departures(gpu, cpu)
        engines = status(folders["cuda"]).engines
        verdict = f"depart in {found}" if found else "are within tolerance"
        print(
            f"{preset}: chunks by engine {engines}; {len(cpu.triggers)} triggers, which {verdict}"
        )
        holds = holds and not found and list(engines) == ["split"]
    return holds


if __name__ == "__main__":
    step, kit, scratch, size = sys.argv[1:]
    sys.exit(not globals()[step](Path(kit), Path(scratch), int(size)))
