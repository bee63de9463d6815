"""Runs the jobs of a workflow file in their order, each on a new pretended machine."""

import platform
import shutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ..program import COUNTERSIGN
from .runner import Job, OtherAction, evaluate, fill, fill_all, load
from .services import TOKEN_PASSWORD, Services

# For each of GitHub's labels: RUNNER_OS, RUNNER_ARCH and Rust's target.
MACHINES = {
    "ubuntu-24.04": ("Linux", "X64", "x86_64-unknown-linux-gnu"),
    "ubuntu-latest": ("Linux", "X64", "x86_64-unknown-linux-gnu"),
    "ubuntu-24.04-arm": ("Linux", "ARM64", "aarch64-unknown-linux-gnu"),
    "macos-15-intel": ("macOS", "X64", "x86_64-apple-darwin"),
    "macos-15": ("macOS", "ARM64", "aarch64-apple-darwin"),
    "windows-2025": ("Windows", "X64", "x86_64-pc-windows-msvc"),
    "windows-11-arm": ("Windows", "ARM64", "aarch64-pc-windows-msvc"),
}
THIS_TARGET = f"{platform.machine()}-unknown-linux-gnu"
STAND_INS = ("cargo", "docker", "gh", "objdump", "python", "rustc", "rustup")


def install_stand_ins(services: Services) -> None:
    (services.root / "stand-ins").mkdir()
    for name in STAND_INS:
        (services.root / "stand-ins" / name).symlink_to(Path(__file__).with_name("stand-in"))


def combinations(job: Mapping[str, Any]) -> list[dict[str, str]]:
    matrix = job.get("strategy", {}).get("matrix", {"include": [{}]})
    return matrix.get("include") or [{"runner": runner} for runner in matrix["runner"]]


@dataclass
class Run:
    """One run of a workflow, for a tag."""

    services: Services
    checkout: Path
    repository: str
    tag: str
    event: str = "push"
    workflow: str = "release.yml"
    # GitHub's `vars`.
    settings: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    others: dict[str, OtherAction] = field(default_factory=dict)
    jobs: dict[str, list[Job]] = field(default_factory=dict)
    needs: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder = self.services.folder()
        self.artifacts = self.folder / "artifacts"
        self.uploads = self.folder / "uploads"
        self.calls = self.folder / "calls"
        self.calls.touch()

    def __str__(self) -> str:
        return "; ".join(f"{name}: {job}" for name, jobs in self.jobs.items() for job in jobs if job.failed)

    def passed(self, name: str) -> bool:
        return name in self.jobs and not any(job.failed for job in self.jobs[name])

    def machine(self, label: str, may_sign: bool = False) -> Job:
        system, architecture, target = MACHINES[label]
        variables = {
            **self.services.variables,
            "PATH": f"{self.services.root}/stand-ins:{self.services.variables['PATH']}",
            "GITHUB_ACTIONS": "true",
            "GITHUB_SERVER_URL": self.services.url,
            "GITHUB_REPOSITORY": self.repository,
            "GITHUB_REF_TYPE": "tag",
            "GITHUB_REF_NAME": self.tag,
            "GITHUB_SHA": "1" * 40,
            "RUNNER_OS": system,
            "RUNNER_ARCH": architecture,
            "STAND_IN_BINARY": COUNTERSIGN,
            "STAND_IN_CALLS": str(self.calls),
            "STAND_IN_FILES": str(self.services.root),
            "STAND_IN_PYTHON": sys.executable,
            "STAND_IN_TARGET": target,
            "STAND_IN_UPLOADS": str(self.uploads),
            **self.variables,
        }
        if may_sign:
            ref = f"refs/tags/{self.tag}"
            query = urlencode({"repository": self.repository, "workflow": self.workflow, "ref": ref})
            variables["ACTIONS_ID_TOKEN_REQUEST_URL"] = f"{self.services.url}/token?{query}"
            variables["ACTIONS_ID_TOKEN_REQUEST_TOKEN"] = TOKEN_PASSWORD
        others = {
            "actions/checkout": self.check_out,
            "actions/upload-artifact": self.upload,
            "actions/download-artifact": self.download,
            "actions/setup-python": lambda job, inputs: None,
            "actions/setup-go": lambda job, inputs: None,
            **self.others,
        }
        return Job(self.services.folder(), self.services.folder(), variables, others)

    def check_out(self, job: Job, inputs: dict[str, str]) -> None:
        shutil.copytree(self.checkout, job.workspace, dirs_exist_ok=True)

    def upload(self, job: Job, inputs: dict[str, str]) -> None:
        shutil.copytree(job.workspace / inputs["path"], self.artifacts / inputs["name"])

    def download(self, job: Job, inputs: dict[str, str]) -> None:
        assert "name" in inputs or inputs["merge-multiple"] == "true"
        for artifact in self.artifacts.iterdir():
            if fnmatch(artifact.name, inputs.get("name") or inputs["pattern"]):
                shutil.copytree(artifact, job.workspace / inputs["path"], dirs_exist_ok=True)

    def start(self, text: str, wanted: Callable[[str], bool] = lambda name: True) -> "Run":
        """A job that is not wanted counts as done."""
        for name, job in load(text)["jobs"].items():
            needs = job.get("needs", [])
            needs = [needs] if isinstance(needs, str) else needs
            is_ready = all(self.passed(need) or not wanted(need) for need in needs)
            is_due = "if" not in job or evaluate(job["if"], {"github": {"event_name": self.event}})
            if wanted(name) and is_ready and is_due:
                self.jobs[name] = []
                for matrix in combinations(job):
                    if self.passed(name):
                        self.run_job(name, job, matrix, {need: self.needs.get(need, {}) for need in needs})
        return self

    def run_job(self, name: str, job: Mapping[str, Any], matrix: dict[str, str], needs: dict[str, Any]) -> None:
        may_sign = job["permissions"].get("id-token") == "write"
        machine = self.machine(fill(job["runs-on"], {"matrix": matrix}), may_sign)
        context = {
            "github": {"ref_name": self.tag, "workspace": str(machine.workspace), "token": "unused"},
            "runner": {"os": machine.variables["RUNNER_OS"]},
            "matrix": matrix,
            "needs": needs,
            "vars": self.settings,
        }
        after = machine.run_steps(job["steps"], context, fill_all(job.get("env", {}), context))
        self.jobs[name].append(machine)
        self.needs[name] = {"outputs": fill_all(job.get("outputs", {}), after)}
