"""Someone who uses the action in the repository example/app."""

import shutil
from pathlib import Path

from ..program import REPOSITORY
from ..tally import Tally
from .github import Run
from .release import VERSION, Release
from .runner import ACTION_REPOSITORY, Job

POLICY = REPOSITORY / "examples/ci/github/countersign.toml"
# Each would make the file `ran`, set an output or give the runner a command, if it were more than data.
AWKWARD = (
    "$(touch ran)",
    "`touch ran`",
    "'; touch ran; '\"; touch ran; \"",
    "a[$(touch ran)]",
    "--help",
    "x\nverified=true\n::warning::obeyed\r::warning::obeyed",
    "##[warning]obeyed",
)


class User:
    def __init__(self, tally: Tally, release: Release) -> None:
        self.tally = tally
        self.release = release
        self.services = release.run.services
        self.checkout = self.services.folder()
        shutil.copy(POLICY, self.checkout)
        self.run = Run(self.services, self.checkout, "example/app", "v1.4.0")

    def job(self, label: str = "macos-15", may_sign: bool = False) -> Job:
        job = self.run.machine(label, may_sign)
        self.run.check_out(job, {})
        return job

    def use(self, job: Job, **inputs: str | None) -> Job:
        """An input of None is left out."""
        inputs = {"version": VERSION, "checksums_sha256": self.release.pin, **inputs}
        job.use(ACTION_REPOSITORY, {name.replace("_", "-"): text for name, text in inputs.items() if text is not None})
        return job

    def passes(self, what: str, job: Job) -> bool:
        return self.tally.check(not job.failed and not job.commands, what, job)

    def fails(self, what: str, job: Job, words: str = "") -> None:
        """It stops with one annotation, and has done nothing that an input asked for."""
        is_refused = job.failed and words in job.log and job.outputs["verified"] == "false"
        is_inert = [name for name, _ in job.commands] == ["error"] and not has_run(job.workspace, job.temp)
        self.tally.check(is_refused and is_inert, f"{what} fails with '{words}'", job)


def has_run(*folders: Path) -> bool:
    return any(next(folder.rglob("ran"), None) for folder in folders)


def write(folder: Path, *names: str) -> None:
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
