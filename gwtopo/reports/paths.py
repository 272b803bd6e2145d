"""Messages without folders. Users send reports on, and a path would tell of their machine."""

import os
import re

#: Where a path may begin: not within a word, or within another path. A detector may precede it,
#: as in ``H1:/data/vetoes.txt``.
_START = re.compile(r"""(?<![^\s'"(=:])(?=\S)""")

#: An absolute path's folders, if they have no spaces.
_FOLDERS = re.compile(r"""(?<![^\s'"(=:])/\S+/""")


def without_folders(text: str) -> str:
    """Each file keeps its own name.

    A folder's name may hold spaces, so only the disk can tell where a path ends. It is asked for
    the longest folder that begins at each word.
    """
    slashes = [match.end() for match in re.finditer("/", text)]
    kept = []
    position = 0
    for start in (match.start() for match in _START.finditer(text)):
        if start < position:
            continue
        ends = (end for end in slashes if end > start + 1)
        # Unlike Path's method, this function takes a name that is too long for a folder.
        folders = (end for end in ends if os.path.isdir(text[start:end]))  # noqa: PTH112
        if end := max(folders, default=0):
            kept.append(text[position:start])
            # Folders that are gone may follow, but a slash that is left in front marks those too.
            position = end - 1 if _FOLDERS.match(text[end - 1 :]) else end
    return _FOLDERS.sub("", "".join(kept) + text[position:])
