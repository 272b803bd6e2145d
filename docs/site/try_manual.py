"""Run every command and snippet of the manual, in a new environment.

    python3 docs/site/try_manual.py WHEEL_OR_URL [PAGE...]

Each page runs from top to bottom in a folder of its own, which starts with simulated stand-ins for
the files that the manual names. Its Python blocks share their variables, as in a notebook.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
EXTRAS = "audio,cluster,edf,gwf"

#: What cannot run on any one machine, by a pattern of its text.
SKIPPED = {
    r"^pip install": "the environment is installed in the way that was asked for",
    r"^dask |--scheduler": "it needs a running cluster with a GPU",
    r"^gwtopo submit(?!.*--dry-run)|^sbatch|^condor_": "it needs a batch system",
    r"^tests/|pytest": "it runs the tests, in a clone",
    r"^import torch$": "it needs PyTorch, which gwtopo does not",
    r"gwosc\.locate": "it needs the network",
}


def skip_reason(text):
    return next((why for pattern, why in SKIPPED.items() if re.search(pattern, text, re.M)), None)


def steps(page):
    """Each shell line, Python block and TOML block, with its kind.

    A TOML block is saved under the last name of such a file that the page has given so far.
    """
    text = page.read_text()
    for block in re.finditer(r"^```(sh|python|toml)\n(.*?)^```", text, re.M | re.S):
        kind, content = block.groups()
        if kind == "sh":
            yield from (("sh", line) for line in content.replace("\\\n", "").splitlines() if line)
        elif kind == "toml":
            names = re.findall(r"[ `]([\w-]+\.toml)`", text[: block.start()]) or ["settings.toml"]
            yield "python", f"save_settings({names[-1]!r}, {content!r})"
        else:
            yield "python", content


def script_for(page):
    """One Python script, which stops at the first step that fails."""
    lines = ["from stand_ins import save_settings, shell"]
    for kind, text in steps(page):
        if reason := skip_reason(text):
            print(f"  skipped, for {reason}: {text.splitlines()[0]}")
        else:
            lines.append(f"shell({text!r})" if kind == "sh" else text)
    return "\n".join(lines) if len(lines) > 1 else None


def main(scratch, source, *names):
    environment = scratch / "environment"
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    for requirement in (source, f"gwtopo[{EXTRAS}]"):  # the second adds the extras to the first
        subprocess.run([environment / "bin/pip", "install", "--quiet", requirement], check=True)

    inputs = scratch / "inputs"
    inputs.mkdir()
    shutil.copy(Path(__file__).with_name("stand_ins.py"), inputs)
    shutil.copy(ROOT / "notebooks" / "5-search-to-waveform.ipynb", inputs / "search.ipynb")
    variables = os.environ | {
        "PATH": f"{environment / 'bin'}:{os.environ['PATH']}",
        "GWTOPO_CACHE": os.environ.get("GWTOPO_CACHE", str(scratch / "cache")),
        "PYTHONPATH": "",
    }
    subprocess.run(["python", "stand_ins.py"], cwd=inputs, env=variables, check=True)

    failed = []
    for page in (
        map(Path, names) if names else [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    ):
        print(page.name, flush=True)
        if script := script_for(page):
            folder = shutil.copytree(inputs, scratch / page.stem)
            if "simulate -o g2net" not in script:
                (folder / "stand-in-for-g2net").rename(folder / "g2net")
            (folder / "page.py").write_text(script)
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            done = subprocess.run(["python", "page.py"], cwd=folder, env=variables, **pipes)
            if done.returncode:
                print(done.stdout[-2000:], flush=True)
                failed.append(page.name)
            shutil.rmtree(folder)
    raise SystemExit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
