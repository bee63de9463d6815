"""Prints the licence notices of the crates that are compiled into our packages, from the crates' own files.

    notices.py TARGET PACKAGE...
"""

import json
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
NOTICE_NAME = re.compile(r"(licen[cs]e|unlicense|copying|copyright|notice)", re.IGNORECASE)
COPYRIGHT_COMMENT = re.compile(r"^// *(Copyright .*\S)", re.MULTILINE)
NOT_COMPILED = {"benches", "examples", "tests"}
# For a package that names its licence and leaves out the text.
STANDARD_TEXTS = {
    "Apache-2.0": CHECKOUT / "LICENSE-APACHE",
    "BSD-3-Clause": CHECKOUT / "release/licences/BSD-3-Clause.txt",
}
INTRODUCTION = """\
Third-party notices for countersign

countersign is built with the Rust standard library (Apache-2.0 OR MIT) and with the crates below, unchanged. Each
crate's source is at the address given, and cargo fetches it by its name and version.
"""
RULE = "=" * 100


@dataclass(frozen=True, order=True)
class Crate:
    name: str
    version: str
    licence: str
    repository: str
    authors: tuple[str, ...]
    folder: Path

    def __str__(self) -> str:
        return f"{self.name} v{self.version}"


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked", "--quiet", "--color=never"]
    result = subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, encoding="utf-8", check=False)
    if result.returncode != 0:
        sys.exit(f"notices: cargo {arguments[0]} failed")
    return result.stdout


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip("\n")


def shipped_crates(target: str, packages: list[str]) -> list[Crate]:
    """`cargo tree` says what is built, since `cargo metadata` also follows the features that only tests turn on."""
    chosen = [f"--package={package}" for package in packages]
    tree = cargo("tree", *chosen, f"--target={target}", "--edges=normal", "--prefix=none")
    built = set(re.findall(r"^(\S+) v(\S+)", tree, re.MULTILINE))

    metadata = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))
    crates = []
    for package in metadata["packages"]:
        is_ours = package["id"] in metadata["workspace_members"]
        if is_ours or (package["name"], package["version"]) not in built:
            continue
        crate = Crate(
            name=package["name"],
            version=package["version"],
            licence=package["license"] or "see its text",
            repository=package["repository"] or package["homepage"] or "",
            authors=tuple(package["authors"]),
            folder=Path(package["manifest_path"]).parent,
        )
        crates.append(crate)
    return sorted(crates)


def packaged_texts(crate: Crate) -> list[str]:
    """Code that a crate has taken from elsewhere keeps its notice in a folder below the top."""
    texts = []
    for path in sorted(crate.folder.rglob("*"), key=Path.as_posix):
        parts = path.relative_to(crate.folder).parts
        is_notice = any(NOTICE_NAME.match(part) for part in parts) and path.suffix != ".rs"
        if is_notice and path.is_file() and NOT_COMPILED.isdisjoint(parts):
            texts.append(read(path))
    return texts


def sibling_texts(crate: Crate, crates: list[Crate]) -> list[str]:
    """A repository of several crates often packages its licence with only one of them."""
    for other in crates:
        is_sibling = crate.repository and (other.repository, other.licence) == (crate.repository, crate.licence)
        if is_sibling and (texts := packaged_texts(other)):
            return texts
    return []


def standard_text(crate: Crate) -> str:
    """The text of a licence that the crate offers, after whatever it says of its copyright holders."""
    choices = re.split(r" OR | */ *", crate.licence)
    known = [STANDARD_TEXTS[choice] for choice in choices if choice in STANDARD_TEXTS]
    if not known or " AND " in crate.licence:
        sys.exit(f"notices: {crate} has no licence file; add the text of {crate.licence} to STANDARD_TEXTS")
    holders = {f"Author: {author}" for author in crate.authors}
    for source in crate.folder.glob("src/**/*.rs"):
        holders.update(COPYRIGHT_COMMENT.findall(read(source)))
    return "\n".join([*sorted(holders), "", read(known[0])]).strip("\n")


def notices(target: str, packages: list[str]) -> str:
    """A list of the crates, and then each text once, under the crates that it is for."""
    crates = shipped_crates(target, packages)
    lines = [INTRODUCTION]
    users: dict[str, list[str]] = {}
    for crate in crates:
        lines.append(f"{crate}: {crate.licence}  {crate.repository}".rstrip())
        texts = packaged_texts(crate) or sibling_texts(crate, crates) or [standard_text(crate)]
        for text in dict.fromkeys(texts):
            users.setdefault(text, []).append(str(crate))
    for text, names in users.items():
        lines += ["", RULE, *names, RULE, "", text]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sys.stdout.buffer.write(notices(sys.argv[1], sys.argv[2:]).encode())
