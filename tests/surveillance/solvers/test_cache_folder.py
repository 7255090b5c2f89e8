import os
import shutil
import subprocess
import sys

import pytest

from surveillance import solvers

KERNEL = "import numba\n\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n"


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the user's cache folder as Linux does")
@pytest.mark.parametrize("has_home", [True, False])
def test_kernels_compile_in_a_read_only_install(tmp_path, has_home):
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(solvers.__file__, package)
    (package / "one.py").write_text(KERNEL)
    (package / "__pycache__").touch()  # a file in the folder's place stops even root
    home = tmp_path / "home" if has_home else package / "__pycache__"
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"XDG_CACHE_HOME": str(home), "TMPDIR": str(tmp_path)}
    code = "import numba, kernels.one; print(kernels.one.double(21))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True) == "42\n"
    assert len(list(tmp_path.rglob("*.nbi"))) == has_home
