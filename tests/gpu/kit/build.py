"""Build the kit: what a GPU machine with no network needs beside the source. See ``check``.

python -m tests.gpu.kit.build FOLDER
"""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.gpu.kit.stored import store

HERE = Path(__file__).parent
ROOT = HERE.parents[2]

#: The tracked files and the kit must fit in this together, which leaves 1 MiB for packing them.
MOST_BYTES = 63 * 2**20

#: These come with what they depend on. The others' dependencies are on the machine, or not needed.
WITH_DEPENDENCIES = ["beautifulsoup4", "cryptography", "lazy-loader", "pydantic"]
ALONE = ["dask", "distributed", "igwn-segments", "lalsuite", "locket", "tblib", "tornado", "zict"]
ALONE += ["astropy", "astropy-healpix", "astropy-iers-data", "pyerfa"]  # for a search's report

#: The parts of two large packages that gwtopo never loads.
UNUSED = {
    "lalsuite": ("_lalsuite/", "lalburst", "lalinference", "lalinspiral", "lalmetaio", "lalpulsar"),
    "astropy": ("/tests/data/", "/tests/test_", "astropy/wcs/", "/jquery/"),
}

PLATFORMS = [f"manylinux_2_{glibc}_x86_64" for glibc in (34, 28, 17)] + ["manylinux2014_x86_64"]


def download(folder):
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", folder]
    command += ["--only-binary=:all:", "--python-version=3.12", "--implementation=cp"]
    command += [f"--platform={platform}" for platform in PLATFORMS]
    subprocess.run([*command, *WITH_DEPENDENCIES], check=True)
    subprocess.run([*command, "--no-deps", *ALONE], check=True)


def slim(wheel, unused):
    whole = wheel.rename(wheel.with_suffix(".zip"))
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(wheel, "w") as new:
        for entry in old.infolist():
            if not any(part in entry.filename for part in unused):
                new.writestr(entry, old.read(entry))
    whole.unlink()


def source_files():
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
    names = subprocess.run(listing, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    return [ROOT / name for name in names.split("\0")]


def main(kit):
    shutil.rmtree(kit, ignore_errors=True)
    download(kit / "wheels")
    for package, unused in UNUSED.items():
        slim(*kit.glob(f"wheels/{package}-*.whl"), unused)
    real = store(kit)
    for name in ("check", "machine.txt"):
        shutil.copy(HERE / name, kit)
    size = sum(path.stat().st_size for path in (*source_files(), *kit.rglob("*")) if path.is_file())
    print(f"{kit} holds {real} real events. With the source, it takes {size / 2**20:.1f} MiB")
    if size > MOST_BYTES:
        sys.exit(f"that is over the limit of {MOST_BYTES / 2**20:.0f} MiB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
