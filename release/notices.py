"""Gathers the licences of the crates that are compiled into our packages.

    notices.py TARGET PACKAGE...
"""

import json
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LICENCE_NAMES = ("LICENSE", "LICENCE", "UNLICENSE", "COPYING", "COPYRIGHT", "NOTICE")
RULE = "=" * 100


@dataclass(frozen=True)
class Crate:
    title: str
    licence: str
    repository: str
    authors: list[str]
    folder: Path


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked", "--quiet"], cwd=CHECKOUT, encoding="utf-8")


def dependencies(target: str, packages: list[str]) -> list[Crate]:
    # `cargo metadata` also has the crates that only tests use, so `cargo tree` chooses among them.
    chosen = [f"--package={package}" for package in packages]
    tree = cargo("tree", *chosen, "--target", target, "--edges", "normal", "--prefix", "none")
    used = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    metadata = json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", target))
    crates = []
    for package in metadata["packages"]:
        title = f"{package['name']} v{package['version']}"
        if title not in used or package["id"] in metadata["workspace_members"]:
            continue
        if not package["license"]:
            sys.exit(f"{title} declares no licence")
        folder = Path(package["manifest_path"]).parent
        crates.append(Crate(title, package["license"], package["repository"] or "", package["authors"], folder))
    return sorted(crates, key=lambda crate: crate.title)


def licence_texts(crate: Crate) -> list[str]:
    """Those of the whole package, since C code that a crate bundles keeps its licence in its own folder."""
    files = [path for path in crate.folder.rglob("*") if path.name.upper().startswith(LICENCE_NAMES)]
    files += crate.folder.glob("LICENSES/*")
    files = [path for path in files if path.is_file() and path.suffix != ".rs"]
    return sorted({path.read_text(encoding="utf-8", errors="replace").strip() for path in files})


def notices(target: str, packages: list[str]) -> str:
    lines = ["countersign is built from these crates. Each line has a crate, its licence and its source.", ""]
    crates_by_text = defaultdict(list)
    for crate in dependencies(target, packages):
        lines.append(f"{crate.title}  {crate.licence}  {crate.repository}".rstrip())
        texts = licence_texts(crate)
        if not texts:
            authors = f" Its authors: {', '.join(crate.authors)}" if crate.authors else ""
            lines.append(f"    Its package has no licence file.{authors}")
        for text in texts:
            crates_by_text[text].append(crate.title)
    for text, titles in crates_by_text.items():
        lines += ["", RULE, *titles, RULE, "", text]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit("usage: notices.py TARGET PACKAGE...")
    sys.stdout.buffer.write(notices(sys.argv[1], sys.argv[2:]).encode())
