"""The platforms that have a ready-built wheel of every locked package. Any Python 3 can run this check.

With no argument, it says what this computer lacks. With `--wheels FOLDER`, it downloads the lock for each.
"""

import platform
import subprocess
import sys
import sysconfig
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
OLDEST_MACOS, OLDEST_GLIBC = 14, 28
LINUX_TAGS = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(5, OLDEST_GLIBC + 1))]
# sys.platform, platform.system(), platform.machine(), and the wheels' tags.
PLATFORMS = [
    ("win32", "Windows", "AMD64", ["win_amd64"]),
    ("darwin", "Darwin", "arm64", [f"macosx_{OLDEST_MACOS}_0_arm64"]),
    *(("linux", "Linux", cpu, [f"{tag}_{cpu}" for tag in LINUX_TAGS]) for cpu in ("x86_64", "aarch64")),
]


def lacking() -> str:
    """What is needed, or nothing on a supported computer."""
    python = "{}.{}".format(*sys.version_info)
    is_usual = platform.python_implementation() == "CPython" and not sysconfig.get_config_var(
        "Py_GIL_DISABLED"
    )
    if python not in PYTHONS or not is_usual or sys.maxsize < 2**32:
        return (
            f"Prevalens needs the usual 64-bit Python, {PYTHONS[0]} to {PYTHONS[-1]}, and this is "
            f"{platform.python_implementation()} {python}. Name another, as in: make run PYTHON=python3.13"
        )
    system, machine = platform.system(), platform.machine()
    if system == "Windows":  # x64 Python also runs on ARM, so the build decides
        fits = sysconfig.get_platform() == "win-amd64"
    elif system == "Darwin":
        fits = machine == "arm64" and int(platform.mac_ver()[0].split(".")[0]) >= OLDEST_MACOS
    else:
        library, version = platform.libc_ver()
        fits = (
            machine in ("x86_64", "aarch64")
            and library == "glibc"
            and int(version.split(".")[1]) >= OLDEST_GLIBC
        )
    if fits:
        return ""
    return (
        f"Prevalens needs Windows with x64 Python, macOS {OLDEST_MACOS} or later on Apple silicon, or Linux "
        f"(x64 or arm64) with glibc 2.{OLDEST_GLIBC} or later. Its libraries are not built for this computer "
        f"({platform.platform()}), so nothing was installed. A team's server needs only a browser."
    )


def download_wheels(folder: str) -> None:
    """pip reads markers as they apply to the running Python, so they are settled here for each target."""
    from packaging.requirements import Requirement

    lines = (Path(__file__).parents[1] / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pins = [Requirement(line) for line in lines if line[:1].isalnum()]
    for name, system, machine, tags in PLATFORMS:
        for python in PYTHONS:
            target = {"sys_platform": name, "platform_system": system, "platform_machine": machine}
            target |= {"os_name": "nt" if name == "win32" else "posix"}
            target |= {"python_version": python, "python_full_version": f"{python}.0"}
            wanted = [
                f"{pin.name}{pin.specifier}" for pin in pins if not pin.marker or pin.marker.evaluate(target)
            ]
            command = [sys.executable, "-m", "pip", "download", "-q", "--only-binary", ":all:", "-d", folder]
            command += ["--python-version", python, *(f"--platform={tag}" for tag in tags)]
            subprocess.run([*command, *wanted], check=True)
            print(f"{system} {machine}, Python {python}: {len(wanted)} wheels", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--wheels"]:
        download_wheels(sys.argv[2])
    else:
        sys.exit(lacking() or 0)
