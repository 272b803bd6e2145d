"""The folder of a run or a search: manifest, parts, status, and handing out the chunks."""
