#!/usr/bin/env python3
"""Builds the wheel: the module through maturin, and beside it a command that is already built.

    cargo build --release --locked -p countersign-cli
    python python/build_wheel.py --command target/release/countersign --out dist

Arguments after `--` go to `maturin build`. The wheel installs the command itself, so it starts without Python.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
# maturin takes the wheel's data from this folder, and installers put its `scripts` on PATH.
DATA = CHECKOUT / "countersign._native.data"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--command", type=Path, required=True, help="the countersign binary, for the same platform")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the wheel")
    parser.add_argument("maturin", nargs="*", help="further arguments for maturin")
    options = parser.parse_args()
    if not options.command.is_file():
        parser.error(f"{options.command} is not a file")
    try:
        stage_command(options.command)
        return run_maturin(options.out.resolve(), options.maturin)
    finally:
        shutil.rmtree(DATA, ignore_errors=True)


def stage_command(command: Path) -> None:
    shutil.rmtree(DATA, ignore_errors=True)
    staged = DATA / "scripts" / ("countersign.exe" if command.suffix == ".exe" else "countersign")
    staged.parent.mkdir(parents=True)
    shutil.copyfile(command, staged)
    staged.chmod(0o755)


def run_maturin(out: Path, arguments: list[str]) -> int:
    command = [sys.executable, "-m", "maturin", "build", "--out", str(out), *arguments]
    return subprocess.run(command, cwd=CHECKOUT, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
