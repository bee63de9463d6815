"""The files in examples/ci, with their placeholders filled in as docs/ci.md says."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from ..program import REPOSITORY, execute
from ..server import Request, relay
from ..tally import Tally
from .github import THIS_TARGET, Run
from .release import VERSION, Release, archive_name
from .runner import ACTION_REPOSITORY, Job, load
from .services import TOKEN_PASSWORD, Services
from .user import POLICY

EXAMPLES = REPOSITORY / "examples/ci"
TAG = "v1.4.0"
MAKEFILE = "dist:\n\tmkdir dist && echo app >dist/app.tar.gz\ndeploy:\n\ttouch deployed\n"


def recipe(name: str, release: Release) -> str:
    text = (EXAMPLES / name).read_text()
    text = text.replace("https://github.com", release.run.services.url)
    text = text.replace("OWNER/countersign", ACTION_REPOSITORY)
    return text.replace("X.Y.Z", VERSION).replace("PIN", release.pin)


def project(services: Services, policy: str, files: dict[str, str]) -> Path:
    folder = services.folder()
    for name, text in {"countersign.toml": policy, **files}.items():
        (folder / name).write_text(text)
    return folder


def check_github(tally: Tally, release: Release) -> None:
    def deploys(tag: str, **settings: str) -> bool:
        deploy = Run(services, checkout, "example/app", tag, settings=settings)
        deploy.uploads = run.uploads
        deploy.start(recipe("github/deploy.yml", release))
        return (deploy.jobs["deploy"][0].workspace / "deployed").exists()

    services = release.run.services
    checkout = project(services, POLICY.read_text(), {"Makefile": MAKEFILE})
    run = Run(services, checkout, "example/app", TAG).start(recipe("github/release.yml", release))
    tally.check(run.passed("release") and services.verifies(POLICY, TAG, run.uploads), "GitHub: the upload", run)

    policy_hash = services.countersign(checkout, "policy", "hash", "countersign.toml")
    tally.check(deploys(TAG, POLICY_HASH=policy_hash), "GitHub: the release is deployed")
    tally.check(not deploys(TAG), "GitHub: nothing is deployed without POLICY_HASH")
    tally.check(not deploys("v1.5.0", POLICY_HASH=policy_hash), "GitHub: old files under a new tag are not deployed")
    (run.uploads / "app.tar.gz").write_text("changed")
    tally.check(not deploys(TAG, POLICY_HASH=policy_hash), "GitHub: a changed file is not deployed")


def gitlab_token(issuer: str, audience: str) -> str:
    claims = {
        "aud": audience,
        "sub": f"project_path:example/app:ref_type:tag:ref:{TAG}",
        "project_path": "example/app",
        "ref_type": "tag",
        "ref": TAG,
        "ci_config_ref_uri": f"{issuer.removeprefix('http://')}/example/app//.gitlab-ci.yml@refs/tags/{TAG}",
    }
    request = Request("POST", "/sandbox/token", {"content-type": "application/json"}, json.dumps(claims).encode())
    return relay(issuer, request).body.decode().strip()


def run_pipeline(services: Services, pipeline: dict[str, Any], checkout: Path, settings: dict[str, str]) -> str:
    """Gives the name of the job that failed, if one did."""
    issuer = (services.box / "issuer").read_text().strip()
    artifacts = services.folder()
    for name in pipeline["stages"]:
        job = {**pipeline.get(pipeline[name].get("extends"), {}), **pipeline[name]}
        workspace = services.folder()
        for source in (checkout, artifacts):
            shutil.copytree(source, workspace, dirs_exist_ok=True)
        variables = {
            **services.variables,
            **pipeline["variables"],
            "TMPDIR": str(services.root),
            "GITLAB_CI": "true",
            "CI_COMMIT_TAG": TAG,
            "CI_JOB_TOKEN": TOKEN_PASSWORD,
            "CI_API_V4_URL": f"{services.url}/api/v4",
            **{key: gitlab_token(issuer, token["aud"]) for key, token in job.get("id_tokens", {}).items()},
            **settings,
        }
        script = "\n".join([*job.get("before_script", []), *job["script"]])
        if execute(["bash", "-eo", "pipefail", "-c", script], workspace, variables, b"").code != 0:
            return name
        for path in job.get("artifacts", {}).get("paths", []):
            shutil.copytree(workspace / path, artifacts / path, dirs_exist_ok=True)
    return ""


def check_gitlab(tally: Tally, release: Release) -> None:
    def start(project_id: str, **settings: str) -> tuple[str, dict[str, bytes]]:
        settings = {"CI_PROJECT_ID": project_id, "POLICY_HASH": policy_hash, **settings}
        failed = run_pipeline(services, pipeline, checkout, settings)
        prefix = f"/api/v4/projects/{project_id}/packages/generic/app/{TAG}/"
        return failed, {path.removeprefix(prefix): data for path, data in services.files.items() if prefix in path}

    services = release.run.services
    pipeline = load(recipe("gitlab/gitlab-ci.yml", release))
    # The sandbox cannot issue tokens in the name of gitlab.com.
    issuer = (services.box / "issuer").read_text().strip()
    policy = (EXAMPLES / "gitlab/countersign.toml").read_text().replace(" }", f', issuer = "{issuer}" }}')
    checkout = project(services, policy, {"Makefile": MAKEFILE})
    policy_hash = services.countersign(checkout, "policy", "hash", "countersign.toml")

    failed, uploads = start("1")
    download = services.folder()
    for name, content in uploads.items():
        (download / name).write_bytes(content)
    tally.check(not failed and services.verifies(checkout / "countersign.toml", TAG, download), "GitLab", failed)
    tally.check(start("2", POLICY_HASH="") == ("publish", {}), "GitLab: nothing is uploaded without POLICY_HASH")
    tally.check(start("3", COUNTERSIGN_CHECKSUMS_SHA256="0" * 64) == ("sign", {}), "GitLab: another pin stops it")
    # It still unpacks and runs, so only its digest can stop it. Bytes 4 to 8 of a gzip file are its time.
    archive = release.files[archive_name(THIS_TARGET)]
    changed = {**release.files, archive_name(THIS_TARGET): archive[:4] + b"time" + archive[8:]}
    services.publish(f"/changed/v{VERSION}", changed)
    outcome = start("4", COUNTERSIGN_RELEASES=f"{services.url}/changed")
    tally.check(outcome == ("sign", {}), "GitLab: another archive stops it", outcome)


def run_goreleaser(job: Job, inputs: dict[str, str]) -> None:
    job.run_script("goreleaser check", {})
    if not job.failed:
        job.run_script(f"goreleaser {inputs['args']} --skip=publish", {"GOCACHE": os.environ["GOCACHE"]})


def check_goreleaser(tally: Tally, release: Release) -> None:
    services = release.run.services
    files = {
        ".goreleaser.yaml": (EXAMPLES / "goreleaser/goreleaser.yaml").read_text(),
        ".gitignore": "dist\n*.release\n",
        "go.mod": "module example.org/app\n\ngo 1.19\n",
        "main.go": "package main\n\nfunc main() {}\n",
    }
    checkout = project(services, POLICY.read_text(), files)
    git = ["git", "-c", "user.name=Ada", "-c", "user.email=ada@example.org"]
    remote = f"remote add origin {services.url}/example/app.git"
    for line in ("init -q -b main", "add .", "commit -qm app", f"tag {TAG}", remote):
        subprocess.run([*git, *line.split()], cwd=checkout, env=services.variables, check=True)

    run = Run(services, checkout, "example/app", TAG, others={"goreleaser/goreleaser-action": run_goreleaser})
    if not tally.check(run.start(recipe("goreleaser/release.yml", release)).passed("release"), "goreleaser", run):
        return
    workspace = run.jobs["release"][0].workspace
    download = services.folder()
    for artifact in json.loads((workspace / "dist/artifacts.json").read_text()):
        if artifact["type"] in ("Archive", "Checksum", "Signature"):
            shutil.copy(workspace / artifact["path"], download / artifact["name"])
    shutil.copy(workspace / "app-1.4.0.release", download)
    tally.check(len(list(download.glob("*.tar.gz"))) == 6, "goreleaser: the archives", list(download.iterdir()))
    tally.check(services.verifies(POLICY, TAG, download), "goreleaser: what it would upload verifies")
    next(download.glob("*.tar.gz")).write_text("changed")
    tally.check(not services.verifies(POLICY, TAG, download), "goreleaser: a changed archive is refused")


def check(tally: Tally, release: Release) -> None:
    check_github(tally, release)
    check_gitlab(tally, release)
    if shutil.which("goreleaser"):
        check_goreleaser(tally, release)
    else:
        print("left out: the goreleaser recipe, which needs goreleaser")
