"""Our own workflows. The compiler, maturin, docker and gh are stand-ins. The scripts, demo and signing are real."""

import hashlib
import re
import shutil
import subprocess
import tarfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..program import COUNTERSIGN, REPOSITORY, execute
from ..tally import Tally
from .github import THIS_TARGET, Run
from .runner import ACTION_REPOSITORY
from .services import Services

VERSION = tomllib.loads((REPOSITORY / "Cargo.toml").read_text())["workspace"]["package"]["version"]
WORKFLOW = (REPOSITORY / ".github/workflows/release.yml").read_text()
TARGETS = [line.split()[0] for line in (REPOSITORY / "release/targets").read_text().splitlines()]


@dataclass(frozen=True)
class Release:
    run: Run
    files: dict[str, bytes]
    pin: str


def archive_name(target: str) -> str:
    return f"countersign-{VERSION}-{target}.tar.gz"


def copy_checkout(services: Services) -> Path:
    checkout = services.folder()
    for name in ("action", "release", "examples/release"):
        shutil.copytree(REPOSITORY / name, checkout / name)
    (checkout / ".ci").mkdir()
    for name in ("action.yml", "Cargo.toml", "LICENSE-APACHE", "LICENSE-MIT", "README.md", ".ci/stage-release"):
        shutil.copy(REPOSITORY / name, checkout / name)
    return checkout


def ask_cargo(services: Services) -> None:
    questions = {
        "tree": ["-p", "countersign-cli", "--target", THIS_TARGET, "--edges", "normal", "--prefix", "none"],
        "metadata": ["--format-version", "1", "--filter-platform", THIS_TARGET],
    }
    for command, arguments in questions.items():
        answer = subprocess.check_output(["cargo", command, "--frozen", *arguments], cwd=REPOSITORY)
        (services.root / command).write_bytes(answer)


def make_release(services: Services) -> Release:
    """Runs the whole release workflow, and serves what it uploaded where the action looks by default."""
    ask_cargo(services)
    run = Run(services, copy_checkout(services), ACTION_REPOSITORY, f"v{VERSION}").start(WORKFLOW)
    assert run.passed("draft"), run
    files = {file.name: file.read_bytes() for file in run.uploads.iterdir()}
    services.publish(f"/{ACTION_REPOSITORY}/releases/download/v{VERSION}", files)
    return Release(run, files, hashlib.sha256(files["SHA256SUMS"]).hexdigest())


def check_uploads(tally: Tally, release: Release) -> None:
    names = set(release.files)
    wheels = {name for name in names if name.endswith(".whl")}
    others = {"SHA256SUMS", "SHA256SUMS.sigstore.json", f"countersign-{VERSION}.release", *map(archive_name, TARGETS)}
    tally.check(len(wheels) == len(TARGETS) and names - wheels == others, "the files of the release", names)
    tally.check(all(b"\naws-lc-sys v" in release.files[name] for name in wheels), "the wheels get the notices")
    calls = release.run.calls.read_text()
    tally.check(f"gh release create v{VERSION} --draft --verify-tag" in calls, "the release is a draft", calls)
    tally.check(calls.count("cargo build --release --locked -p countersign-cli") == len(TARGETS), "the builds", calls)

    notes = release.run.uploads.with_suffix(".md").read_text()
    tally.check(f"checksums-sha256: {release.pin}\n" in notes, "the notes give the pin", notes)
    policy = release.run.folder / "countersign.toml"
    policy.write_text(notes.split("```toml\n")[1].split("```")[0])
    verifies = release.run.services.verifies
    tally.check(verifies(policy, VERSION, release.run.uploads), "the release meets the policy in its notes")
    lone = release.run.services.folder()
    for file in release.run.uploads.glob("SHA256SUMS*"):
        shutil.copy(file, lone)
    tally.check(verifies(policy, VERSION, lone / "SHA256SUMS"), "the list can be verified before it is pinned")
    tally.check(not verifies(policy, "99.0.0", lone / "SHA256SUMS"), "the list is refused as another version's")


def check_archive(tally: Tally, release: Release) -> None:
    with tarfile.open(release.run.uploads / archive_name(THIS_TARGET)) as tar:
        files = {entry.name.split("/", 1)[1]: tar.extractfile(entry).read() for entry in tar}
    tally.check(files["countersign"] == Path(COUNTERSIGN).read_bytes(), "the archive holds the binary that was built")
    for name in ("LICENSE-APACHE", "LICENSE-MIT", "man/countersign.1", "completions/_countersign"):
        tally.check(files.get(name), f"the archive has {name}")
    notices = files["LICENSE-THIRD-PARTY"].decode()
    tally.check("\naws-lc-sys v" in notices and "Mozilla Public License" in notices, "the notices have licence texts")
    tally.check("\nproptest v" not in notices, "the notices leave out what only tests use")


def check_stopped(tally: Tally, what: str, run: Run, job: str, words: str) -> None:
    log = run.jobs[job][-1].log if job in run.jobs else ""
    tally.check(not run.passed(job) and words in log and not run.uploads.exists(), f"{what} stops {job}", run)


def check_bad_builds(tally: Tally, release: Release) -> None:
    def start(tag: str = f"v{VERSION}", **variables: str) -> Run:
        return Run(services, release.run.checkout, ACTION_REPOSITORY, tag, variables=variables).start(WORKFLOW)

    def binary(script: str) -> str:
        file = services.folder() / "countersign"
        file.write_text(f"#!/bin/sh\n{script}\n")
        file.chmod(0o755)
        return str(file)

    services = release.run.services
    no_demo = binary(f'[ "$1" != demo ] && exec "{COUNTERSIGN}" "$@"')
    stale = binary("echo countersign 0.0.1")
    check_stopped(tally, "another version's tag", start("v99.0.0"), "build", f"needs the tag v{VERSION}")
    check_stopped(tally, "a newer glibc", start(STAND_IN_GLIBC="2.29"), "build", "needs glibc 2.29")
    check_stopped(tally, "another machine", start(STAND_IN_TARGET="i686-pc-windows-msvc"), "build", "this machine is")
    check_stopped(tally, "a failing demo", start(STAND_IN_BINARY=no_demo), "build", "`countersign demo` exited 1")
    check_stopped(tally, "a stale binary", start(STAND_IN_BINARY=stale), "build", "calls itself")


def check_bad_artifacts(tally: Tally, release: Release) -> None:
    def resume(job: str, change: Callable[[Path], object], **settings: str) -> Run:
        run = Run(release.run.services, release.run.checkout, ACTION_REPOSITORY, f"v{VERSION}", **settings)
        run.needs = dict(release.run.needs)
        shutil.copytree(release.run.artifacts, run.artifacts)
        change(run.artifacts)
        return run.start(WORKFLOW, lambda name: name == job)

    def remove(pattern: str) -> Callable[[Path], object]:
        return lambda artifacts: next(artifacts.glob(pattern)).unlink()

    def write(pattern: str, name: str) -> Callable[[Path], object]:
        return lambda artifacts: (next(artifacts.glob(pattern)) / name).write_text("other")

    def keep(artifacts: Path) -> None:
        pass

    wheel = next(name for name in release.files if name.endswith(".whl"))
    check_stopped(tally, "a missing archive", resume("sign", remove("built-*msvc/*.gz")), "sign", "is missing")
    check_stopped(tally, "a missing wheel", resume("sign", remove("built-*darwin/*.whl")), "sign", "has 0 wheels")
    check_stopped(tally, "a stray file", resume("sign", write("built-*", ".env")), "sign", "no part of a release")
    check_stopped(tally, "another workflow", resume("sign", keep, workflow="ci.yml"), "sign", "nothing was signed")
    check_stopped(tally, "a changed wheel", resume("draft", write("signed", wheel)), "draft", "not verified")
    check_stopped(tally, "a lost signature", resume("draft", remove("signed/*.json")), "draft", "not verified")
    tally.check(not resume("sign", keep, event="workflow_dispatch").jobs, "a run by hand signs nothing")


def check_glibc_floor(tally: Tally, services: Services) -> None:
    symbols = subprocess.check_output(["objdump", "--dynamic-syms", COUNTERSIGN], text=True)
    needed = max(int(minor) for minor in re.findall(r"GLIBC_2\.(\d+)", symbols))
    for minor, code in ((needed, 0), (100, 0), (needed - 1, 1), (9, 1)):
        outcome = execute(["release/check-glibc", COUNTERSIGN, f"2.{minor}"], REPOSITORY, services.variables, b"")
        tally.check(outcome.code == code, f"a binary for glibc 2.{needed} against 2.{minor}", outcome)


def check_ci_workflow(tally: Tally, release: Release) -> None:
    run = Run(release.run.services, release.run.checkout, ACTION_REPOSITORY, f"v{VERSION}")
    run.start((REPOSITORY / ".github/workflows/ci.yml").read_text(), lambda name: name == "platforms")
    verdicts = [job.outputs.get("verified") for job in run.jobs["platforms"]]
    tally.check(run.passed("platforms") and set(verdicts) == {"true"}, "CI tries the action on each platform", run)


def check(tally: Tally, release: Release) -> None:
    check_uploads(tally, release)
    check_archive(tally, release)
    check_bad_builds(tally, release)
    check_bad_artifacts(tally, release)
    check_glibc_floor(tally, release.run.services)
    check_ci_workflow(tally, release)
