"""Makes the archive of one platform, once its binary has run the demo. It holds no build time or owner."""

import argparse
import gzip
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from notices import CHECKOUT, notices

COMPLETIONS = {"bash": "countersign.bash", "fish": "countersign.fish", "zsh": "_countersign"}
# 2000-01-01. GNU tar warns of a time of zero.
FILE_TIME = 946_684_800


def run(binary: Path, folder: Path, *arguments: str) -> bytes:
    result = subprocess.run([str(binary), *arguments], cwd=folder, capture_output=True, check=False)
    if result.returncode != 0:
        sys.stderr.buffer.write(result.stdout + result.stderr)
        sys.exit(f"`countersign {' '.join(arguments)}` exited {result.returncode}")
    return result.stdout


def try_binary(binary: Path, version: str, scratch: Path) -> None:
    reported = run(binary, scratch, "--version").decode().strip()
    if reported != f"countersign {version}":
        sys.exit(f"the binary of version {version} calls itself '{reported}'")
    run(binary, scratch, "demo")


def documents(binary: Path, target: str, scratch: Path) -> dict[str, bytes]:
    files = {name: (CHECKOUT / name).read_bytes() for name in ("LICENSE-APACHE", "LICENSE-MIT", "README.md")}
    files["LICENSE-THIRD-PARTY"] = notices(target, ["countersign-cli"]).encode()
    for shell, name in COMPLETIONS.items():
        files[f"completions/{name}"] = run(binary, scratch, "completions", shell)
    run(binary, scratch, "man", "man")
    for page in (scratch / "man").iterdir():
        files[f"man/{page.name}"] = page.read_bytes()
    return files


def archive(folder: str, files: dict[str, bytes], program: str) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in sorted(files.items()):
            entry = tarfile.TarInfo(f"{folder}/{name}")
            entry.size = len(content)
            entry.mtime = FILE_TIME
            entry.mode = 0o755 if name == program else 0o644
            tar.addfile(entry, io.BytesIO(content))
    return gzip.compress(packed.getvalue(), compresslevel=6, mtime=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--version", required=True)
    parser.add_argument("--target", required=True)
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    binary = options.binary.absolute()

    with tempfile.TemporaryDirectory() as scratch:
        try_binary(binary, options.version, Path(scratch))
        files = documents(binary, options.target, Path(scratch))
    program = "countersign.exe" if "-windows-" in options.target else "countersign"
    files[program] = binary.read_bytes()

    name = f"countersign-{options.version}-{options.target}"
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / f"{name}.tar.gz").write_bytes(archive(name, files, program))


if __name__ == "__main__":
    main()
