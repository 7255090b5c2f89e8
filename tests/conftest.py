import os
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks.studies import SHARED_DATA

# Fixtures that tests in several folders share.
pytest_plugins = [f"tests.support.{path.stem}" for path in sorted(Path(__file__).parent.glob("support/*.py"))]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def require():
    """Skip where something optional is absent, unless this is CI, which must have everything."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The folder of real data and reference results."""
    require(SHARED_DATA.is_dir(), "the reference data in ../shared/data is absent")
    return SHARED_DATA
