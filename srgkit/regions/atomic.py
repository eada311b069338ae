"""Writing a file whole or not at all."""

import os
import shutil
from os import PathLike
from pathlib import Path
from uuid import uuid4


def check_target(path: str | PathLike[str], overwrite: bool) -> Path:
    """Return the file that `path` leads to, or raise if it cannot or must not be written."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    return target


def write_atomically(path: str | PathLike[str], text: str, overwrite: bool) -> None:
    """Write `text` beside `path` and then rename it, so that a failure leaves what was there."""
    target = check_target(path, overwrite)
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        target.write_text(text, encoding="ascii")
        return
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
