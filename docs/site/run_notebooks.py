"""Run the notebooks, each in an empty folder, and store their outputs: ``make notebooks``.

With ``--check``, the notebooks are left as they are.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
MOST_BYTES = 400_000


def require_sound_outputs(notebook, name):
    """A notebook shows a picture, has no warnings or progress in it, and stays small."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if not any("image/png" in output.get("data", {}) for output in outputs):
        raise SystemExit(f"{name} shows no picture")
    if complaints := [output["text"] for output in outputs if output.get("name") == "stderr"]:
        raise SystemExit(f"{name} printed to standard error: {complaints[0]}")
    if len(nbformat.writes(notebook)) > MOST_BYTES:
        raise SystemExit(f"{name} is larger than {MOST_BYTES:,} bytes")


def shrink_pictures(notebook):
    """With a palette of 256 colours, they look alike and take a third of the bytes."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    for data in (output["data"] for output in outputs if "image/png" in output.get("data", {})):
        picture = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
        buffer = io.BytesIO()
        paletted = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=4)
        paletted.save(buffer, "png", optimize=True)
        data["image/png"] = base64.b64encode(buffer.getvalue()).decode()


def main(check):
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        if check:
            require_sound_outputs(notebook, f"the stored {path.name}")
        with tempfile.TemporaryDirectory() as folder:
            place = {"metadata": {"path": folder}}
            NotebookClient(
                notebook, resources=place, record_timing=False, coalesce_streams=True
            ).execute()
        shrink_pictures(notebook)
        require_sound_outputs(notebook, path.name)
        if not check:
            nbformat.write(notebook, path)
        print(f"ran {path.name}")


if __name__ == "__main__":
    main(check="--check" in sys.argv)
