"""Numerical kernels on plain arrays. numba compiles them on first use, and caches them beside the source."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _find_room_for_cache() -> None:
    """A read-only install needs another folder, or numba refuses to define a kernel at all."""
    if _is_writable(Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))):
        return
    folder = user_cache_path("prevalens", appauthor=False) / "numba"
    if not _is_writable(folder):
        # A new, private folder: the cache is code, so a name that others could guess is not safe.
        folder = Path(tempfile.mkdtemp(prefix="prevalens-numba-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = str(folder)  # worker processes inherit it
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()


_find_room_for_cache()
