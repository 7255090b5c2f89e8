"""Install Prevalens in a clean environment outside the checkout, and use it as the README says.

By default a wheel is built from the tracked files. Give a pip requirement, such as a git URL, to try that.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    subprocess.run([str(word) for word in command], cwd=cwd, check=True)


def build_wheel(folder):
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / "source" / name)
    run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source", cwd=folder)
    shutil.rmtree(folder / "source")
    return next(folder.glob("*.whl"))


def check_dashboard(prevalens, folder):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        return opener.open(f"http://127.0.0.1:{port}{path}", timeout=60).read()

    command = [prevalens, "--no-browser", "--port", str(port), "--data-dir", "data"]
    with subprocess.Popen(command, cwd=folder) as server:
        try:
            deadline = time.monotonic() + 120
            while True:
                try:
                    page = get("/").decode()
                    break
                except OSError:
                    assert server.poll() is None and time.monotonic() < deadline, (
                        "the dashboard did not start"
                    )
                    time.sleep(0.5)
            for asset in (ROOT / "assets").iterdir():
                if asset.suffix in (".css", ".js"):
                    assert f"/assets/{asset.name}" in page, f"the page does not load {asset.name}"
                    assert get(f"/assets/{asset.name}") == asset.read_bytes()
            assert json.loads(get("/_dash-layout"))["props"]["children"]
        finally:
            server.terminate()


def main(requirement=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "env", with_pip=True)
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        python, prevalens = scripts / "python", scripts / "prevalens"
        pins = ("-c", ROOT / "requirements.txt")
        run(
            python,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-compile",
            *pins,
            requirement or build_wheel(folder),
            cwd=folder,
        )

        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        commands = re.findall(r"^prevalens ((?:demo|run) .*)", readme.replace("\\\n", ""), re.MULTILINE)
        for command in commands:
            run(prevalens, *command.split(), cwd=folder)
        assert (folder / "out" / "map.png").stat().st_size > 10_000
        shutil.rmtree(folder / "out")
        run(python, "-c", re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], cwd=folder)
        assert (folder / "out" / "report.html").stat().st_size > 10_000
        check_dashboard(prevalens, folder)
    print("The installed command, library and dashboard work.")


if __name__ == "__main__":
    main(*sys.argv[1:])
