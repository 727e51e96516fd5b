"""Builds Slotwise, and finds its peers."""

import os
import shutil
import subprocess
from pathlib import Path

from measure.program import Failure, say

ROOT = Path(__file__).resolve().parents[2]


def slotwise(given: Path | None) -> Path:
    if given is not None:
        return executable(given)
    if shutil.which("cargo") is None:
        raise Failure("cargo is missing: install Rust, or name a built server with --binary")
    say("Building the release binary")
    if subprocess.run(["cargo", "build", "--locked", "--release"], cwd=ROOT).returncode != 0:
        raise Failure("cargo could not build Slotwise")
    return executable(ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/slotwise")


def find(name: str, given: Path | None) -> Path | None:
    """The given one, else the one on PATH, else the Valkey that `scripts/interop` has installed."""
    if given is not None:
        return executable(given)
    if on_path := shutil.which(name):
        return Path(on_path).absolute()
    installed = ROOT / "target/valkey/bin" / name
    # That folder also has Valkey's programs under Redis's names.
    return installed if name.startswith("valkey") and _is_executable(installed) else None


def executable(path: Path) -> Path:
    if not _is_executable(path):
        raise Failure(f"{path} is not an executable file")
    return path.absolute()


def version(binary: Path) -> str:
    run = subprocess.run([binary, "--version"], capture_output=True, text=True, errors="replace")
    words = (word.removeprefix("v=") for word in run.stdout.split())
    return next((word for word in words if word[:1].isdigit()), "(unknown version)")


def _is_executable(path: Path) -> bool:
    return path.is_file() and os.access(path, os.X_OK)
