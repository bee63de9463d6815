"""The action signs as the workflow that runs it."""

from .runner import Job
from .user import AWKWARD, POLICY, User, write


def job_with_build(user: User, may_sign: bool = True) -> Job:
    job = user.job(may_sign=may_sign)
    write(job.workspace / "dist", "app 1.tar.gz", "app 2.tar.gz")
    return job


def sign(user: User, job: Job | None = None, **inputs: str | None) -> Job:
    inputs = {"command": "sign", "policy": "countersign.toml", "release": "1.4.0", "paths": "dist", **inputs}
    return user.use(job or job_with_build(user), **inputs)


def signatures(job: Job) -> list[str]:
    return sorted(file.name for file in job.workspace.rglob("*.sigstore.json"))


def refuses(user: User, what: str, job: Job, words: str = "") -> None:
    user.fails(what, job, words)
    user.tally.check(not signatures(job), f"{what} signs nothing", job)


def check(user: User) -> None:
    policy_hash = user.services.countersign(user.checkout, "policy", "hash", "countersign.toml")
    job = sign(user, policy_hash=policy_hash)
    user.passes("signing a folder", job)
    user.tally.check(user.services.verifies(POLICY, "1.4.0", job.workspace / "dist"), "the folder then verifies")
    user.tally.check(job.outputs["verified"] == "false" and job.outputs["exit-code"] == "0", "signing's outputs", job)

    job = job_with_build(user)
    job.variables["COUNTERSIGN_CACHE_DIR"] = str(job.temp / "empty")
    config = str(user.services.box / "trust-config.json")
    sign(user, job, policy=None, release=None, paths="dist/app *", trust_config=config)
    user.passes("signing at a private instance", job)
    expected = ["app 1.tar.gz.sigstore.json", "app 2.tar.gz.sigstore.json"]
    user.tally.check(signatures(job) == expected, "each match of a glob is signed", job)

    job = job_with_build(user)
    (job.workspace / "countersign.toml").write_text(POLICY.read_text().replace("example/app", "example/other"))
    refuses(user, "another repository's policy", sign(user, job), "nothing was signed")
    refuses(user, "a job that may have no token", sign(user, job_with_build(user, may_sign=False)), "id-token: write")
    refuses(user, "another policy hash", sign(user, policy_hash="0" * 64), "does not match policy-hash")
    refuses(user, "a policy hash alone", sign(user, policy=None, policy_hash=policy_hash), "needs a policy")
    refuses(user, "a glob with no match", sign(user, paths="dist\n*.deb"), "nothing matches")
    for name in ("policy", "policy_hash", "release", "trust_config"):
        for text in AWKWARD:
            refuses(user, f"{text!r} as {name}", sign(user, **{name: text}))
