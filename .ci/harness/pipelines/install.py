"""The action installs only what the pin vouches for."""

import hashlib
import io
import shutil
import tarfile
from pathlib import Path

from ..program import COUNTERSIGN
from .github import MACHINES, THIS_TARGET
from .release import VERSION, archive_name
from .runner import ACTION, Job
from .user import AWKWARD, User

# That of `User.job`.
TARGET = "aarch64-apple-darwin"
ARCHIVE = archive_name(TARGET)
TOOLS = ("awk", "bash", "curl", "cut", "dirname", "gzip", "mkdir", "mktemp", "mv", "rm", "shasum", "tar", "tr")


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def archive_of(script: str) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        entry = tarfile.TarInfo(f"countersign-{VERSION}-{TARGET}/countersign")
        content = f"#!/bin/sh\n{script}\n".encode()
        entry.size = len(content)
        entry.mode = 0o755
        tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def refuses(user: User, what: str, words: str, job: Job | None = None, **inputs: str | None) -> None:
    job = user.use(job or user.job(), **{"command": "install", **inputs})
    user.fails(what, job, words)
    left = list(job.temp.rglob("*.tar.gz"))
    user.tally.check(not (job.added_paths or job.outputs["path"] or left), f"{what} installs nothing", job)


def check_platforms(user: User) -> None:
    for label, (system, _, target) in MACHINES.items():
        job = user.use(user.job(label), command="install")
        if not user.passes(f"installing on {label}", job):
            continue
        binary = Path(job.outputs["path"])
        if target == THIS_TARGET:
            is_right = binary.read_bytes() == Path(COUNTERSIGN).read_bytes()
        else:
            is_right = f"# for {target.replace('aarch64-pc', 'x86_64-pc')}\n" in binary.read_text()
        user.tally.check(is_right and (binary.suffix == ".exe") == (system == "Windows"), f"{label} gets its binary")
        job.run_script(f"{binary.name} --version", {})
        user.tally.check(job.log.endswith(f"\ncountersign {VERSION}\n"), f"on {label} the next step finds it", job)
        user.tally.check(job.outputs["verified"] == "false", "installing verifies nothing", job)

    job = user.job()
    job.variables["RUNNER_ARCH"] = "X86"
    refuses(user, "an unknown platform", "no binary is built", job)


def check_without_sha256sum(user: User) -> None:
    tools = user.services.folder()
    for name in TOOLS:
        (tools / name).symlink_to(shutil.which(name))
    good, bad = user.job(), user.job()
    good.variables["PATH"] = bad.variables["PATH"] = str(tools)
    user.passes("installing with shasum", user.use(good, command="install"))
    refuses(user, "another pin, with shasum", "does not match checksums-sha256", bad, checksums_sha256="0" * 64)


def check_pins(user: User) -> None:
    files, pin = user.release.files, user.release.pin
    mirror = user.services.publish("/mirror", files)
    spelt = {"version": f"v{VERSION}", "checksums_sha256": f"sha256:{pin.upper()}", "base_url": f"{mirror}/"}
    user.passes("a mirror, and other spellings", user.use(user.job(), command="install", **spelt))
    user.tally.check(f"/mirror/{ARCHIVE}" in user.services.requested, "the mirror was asked")

    refuses(user, "another pin", "does not match checksums-sha256", checksums_sha256="0" * 64)
    refuses(user, "the archive's digest as pin", "does not match", checksums_sha256=sha256(files[ARCHIVE]))
    refuses(user, "a short pin", "64 hex digits", checksums_sha256=pin[:-1])
    refuses(user, "a pin with a second line", "64 hex digits", checksums_sha256=f"{pin}\n{pin}")
    refuses(user, "no pin", "checksums-sha256 is empty", checksums_sha256=None)
    refuses(user, "a moving version", "one release", version="latest")
    refuses(user, "a version that was never released", "cannot download SHA256SUMS", version="99.0.0")
    refuses(user, "another version's files", "must list", version="99.0.0", base_url=mirror)


def check_servers(user: User) -> None:
    def served(name: str, archive: bytes | None, listed: bytes) -> str:
        files = {"SHA256SUMS": listed} | ({ARCHIVE: archive} if archive else {})
        return user.services.publish(f"/{name}", files)

    def list_of(archive: bytes) -> bytes:
        return f"{sha256(archive)}  {ARCHIVE}\n".encode()

    real_list = user.release.files["SHA256SUMS"]
    other = archive_of(f"touch \"$RUNNER_TEMP/ran\"; echo countersign {VERSION}")
    refuses(user, "another archive", "does not match the pinned", base_url=served("a", other, real_list))
    refuses(user, "another archive and list", "does not match checksums", base_url=served("b", other, list_of(other)))
    refuses(user, "no archive", f"cannot download {ARCHIVE}", base_url=served("c", None, real_list))

    pinned_faults = {
        "must list": (other, list_of(other) * 2),
        "does not run on this machine": (broken := archive_of("exit 1"), list_of(broken)),
        "calls itself": (stale := archive_of("echo countersign 0.0.1"), list_of(stale)),
        "cannot unpack": (b"no archive", list_of(b"no archive")),
    }
    for words, (archive, listed) in pinned_faults.items():
        url = served(sha256(listed), archive, listed)
        refuses(user, "a pinned but faulty release", words, base_url=url, checksums_sha256=sha256(listed))


def check_inputs(user: User) -> None:
    for command in (None, "", "verfy", "Verify", "install\nverify"):
        refuses(user, f"the command {command!r}", "command must be", command=command)
    refuses(user, "paths to install", "install takes no input 'paths'", paths="dist")
    refuses(user, "a misspelt input", "takes no input 'policy-hsh'", command="verify", policy_hsh="0" * 64)
    refuses(user, "a misspelt empty input", "takes no input 'policy-hsh'", command="verify", policy_hsh="")
    refuses(user, "an input of verify to sign", "sign takes no input 'min-release'", command="sign", min_release="1")
    for name in ACTION["inputs"].keys() - {"command"}:
        command = "sign" if name == "trust-config" else "verify"
        refuses(user, f"an empty {name}", f"{name} is empty", command=command, **{name.replace("-", "_"): ""})
    for name in ("command", "version", "checksums_sha256", "base_url"):
        for text in AWKWARD:
            refuses(user, f"{text!r} as {name}", "must be", **{name: text})
    for text in ("/$(touch${IFS}ran)", "/{a,b}", "/##[warning]obeyed"):
        refuses(user, f"{text!r} in base-url", "cannot download", base_url=user.services.url + text)


def check(user: User) -> None:
    check_platforms(user)
    check_without_sha256sum(user)
    check_pins(user)
    check_servers(user)
    check_inputs(user)
