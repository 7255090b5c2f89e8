"""The Chromium that benchmarks and tests drive: without WebGL, as on a locked-down laptop."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright


@contextmanager
def chromium() -> Iterator[Browser]:
    """The one that CHROMIUM names, else Playwright's own, else the system's."""
    with sync_playwright() as playwright:
        places = (os.environ.get("CHROMIUM"), playwright.chromium.executable_path, shutil.which("chromium"))
        found = next((place for place in places if place and Path(place).exists()), None)
        if not found:
            raise FileNotFoundError("Chromium is absent; run `playwright install chromium`")
        with closing(
            playwright.chromium.launch(executable_path=found, args=["--disable-3d-apis"])
        ) as browser:
            yield browser
