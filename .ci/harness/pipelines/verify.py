"""The action passes only if every path that the workflow named was verified as it asked."""

from pathlib import Path

from .runner import Job
from .user import AWKWARD, User, has_run, write

NAMES = ("app 1.tar.gz", "app 2.tar.gz", "app[1].zip", "-rf", "$(touch ran)", "##[warning]obeyed", "oci:x")


def verify(user: User, job: Job | None = None, **inputs: str | None) -> Job:
    inputs = {"command": "verify", "policy": "countersign.toml", "paths": "dist", **inputs}
    return user.use(job or user.job(), **inputs)


def verified(user: User, what: str, job: Job, *shown: str) -> None:
    user.passes(what, job)
    is_shown = all(text in job.summary for text in shown)
    is_told = job.outputs["verified"] == "true" and job.outputs["exit-code"] == "0"
    user.tally.check(is_shown and is_told and not has_run(job.workspace), f"{what} is reported", job)


def with_files(user: User, *names: str) -> Job:
    job = user.job()
    write(job.workspace, *names)
    return job


def changed(user: User, name: str) -> Job:
    job = user.job()
    (job.workspace / name).write_text("changed")
    return job


def sign_checkout(user: User) -> None:
    write(user.checkout / "dist", *NAMES)
    run = ("--github", "example/app", "--ref", "refs/tags/v1.4.0")
    token = user.services.countersign(user.services.root, "sandbox", "token", "box", *run)
    options = ("--identity-token", token, "--policy", "countersign.toml", "--release", "1.4.0")
    user.services.countersign(user.checkout, "sign", *options, "dist")


def check_reports(user: User) -> None:
    job = verify(user, user.job("ubuntu-24.04"))
    verified(user, "a folder", job, "Verified", "example/app release.yml")
    user.tally.check(Path(job.outputs["report"]).read_text() == job.summary, "the report is the summary", job)
    user.tally.check(job.summary in job.log, "the report is in the log", job)
    job = verify(user, summary="false")
    user.tally.check(not job.failed and not job.summary, "no summary is written if none is wanted", job)

    job = verify(user, changed(user, "dist/##[warning]obeyed"))
    user.fails("a changed file", job, "##[warning]obeyed")
    user.tally.check(job.outputs["exit-code"] == "1" and "Not verified" in job.summary, "a refusal is reported", job)
    job = verify(user, policy="missing.toml")
    user.fails("a missing policy", job, "could not reach")
    user.tally.check(job.outputs["exit-code"] == "3", "no verdict is exit code 3", job)


def check_paths(user: User) -> None:
    both = ("app 1.tar.gz: verified", "app 2.tar.gz: verified")
    verified(user, "two lines", verify(user, paths="dist/app 1.tar.gz\r\ndist/app 2.tar.gz\n"), *both)
    verified(user, "a glob with a space", verify(user, paths="dist/app *.tar.gz"), *both)
    verified(user, "a name with brackets", verify(user, paths="dist/app[1].zip"), "app[1].zip: verified")
    verified(user, "every name", verify(user, paths="dist/*"), *(f"{name}: verified" for name in NAMES))
    verified(user, "backslashes", verify(user, user.job("windows-2025"), paths="dist\\*.tar.gz"), *both)
    job = user.job()
    job.workspace /= "dist"
    verified(user, "names like flags", verify(user, job, policy="../countersign.toml", paths="-rf\no*"), "oci:x")

    listed = (user.checkout / "dist/SHA256SUMS").read_text()
    verified(user, "a digest", verify(user, paths=f"sha256:{listed[:64]}", evidence="dist/SHA256SUMS*"), listed[:8])
    user.fails("a digest with no evidence", verify(user, paths=f"sha256:{listed[:64]}"))

    job = changed(user, "dist/-rf")
    user.fails("a changed second path", verify(user, job, paths="dist/oci:x\ndist/-rf"), "-rf: not verified")
    user.fails("a file named -", verify(user, with_files(user, "-"), paths="-"), "./-: not verified")
    user.fails("a hidden file", verify(user, with_files(user, "dist/.x.tar.gz"), paths="dist/*.tar.gz"), ".x.tar.gz")
    job = changed(user, "dist/app 2.tar.gz")
    (job.workspace / "dist/*.tar.gz").write_text("app 1.tar.gz")
    user.fails("a file named like the glob", verify(user, job, paths="dist/*.tar.gz"), "app 2.tar.gz: not verified")
    job = user.job()
    (job.workspace / "dist/link.tar.gz").symlink_to("nowhere")
    user.fails("a dangling link", verify(user, job, paths="dist/*.tar.gz"), "link.tar.gz")

    user.fails("no paths", verify(user, paths=None), "needs paths")
    user.fails("a glob with no match", verify(user, paths="dist\ndist/*.deb"), "nothing matches 'dist/*.deb'")
    user.fails("evidence with no match", verify(user, evidence="*.json"), "nothing matches '*.json' in evidence")
    user.fails("a recursive glob", verify(user, paths="**/*.tar.gz"), "cannot have '**'")
    for text in ("\n", "dist\n\n", "\ndist"):
        user.fails(f"the paths {text!r}", verify(user, paths=text), "empty line")


def check_options(user: User) -> None:
    policy_hash = user.services.countersign(user.checkout, "policy", "hash", "countersign.toml")
    demands = {"policy_hash": policy_hash, "release": "v1.4.0", "offline": "true"}
    verified(user, "a policy hash and a version", verify(user, **demands), "app 1.4.0")
    verified(user, "an older least version", verify(user, min_release="1.3.0"), "app 1.4.0")
    user.fails("no policy", verify(user, policy=None), "needs a policy")
    user.fails("another policy hash", verify(user, policy_hash="0" * 64), policy_hash)
    user.fails("another version", verify(user, release="1.5.0"), "1.5.0")
    user.fails("a newer least version", verify(user, min_release="1.5.0"), "1.5.0")
    user.fails("a switch that is neither", verify(user, offline="yes"), "true or false")

    user.fails("an uncovered file", verify(user, with_files(user, "dist/extra")), "extra")
    verified(user, "allow-uncovered", verify(user, with_files(user, "dist/extra"), allow_uncovered="true"), "extra")
    strict, lenient = user.job(), user.job()
    for job in (strict, lenient):
        (job.workspace / "dist/-rf").unlink()
    user.fails("a missing file", verify(user, strict), "-rf")
    verified(user, "ignore-missing", verify(user, lenient, ignore_missing="true"))

    image = user.services.url.replace("http://", "docker://") + "/app:1"
    user.fails("an image, offline", verify(user, paths=image, offline="true"), image)
    user.tally.check(not any(path.startswith("/v2") for path in user.services.requested), "offline asks no registry")


def check(user: User) -> None:
    sign_checkout(user)
    check_reports(user)
    check_paths(user)
    check_options(user)
    for name in ("paths", "policy", "policy_hash", "release", "min_release", "evidence", "offline"):
        for text in AWKWARD:
            user.fails(f"{text!r} as {name}", verify(user, **{name: text}))
