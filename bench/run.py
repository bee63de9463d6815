#!/usr/bin/env python3
"""Run countersign and its peers side by side, and print the tables of docs/performance.md.

    bench/run.py [--shared ../shared] [--only WORD]

It builds what it runs, installs the peers if they are missing, and needs about 3 GiB of scratch space.
Every peer is given local trust files. The machine should be otherwise idle.
"""

import argparse
import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path

from distant import images, ocm_registry, signing
from python_module import python
from samples import Command, bundle_sample, proof_sample
from timing import OURS, Bench, row

BENCH = Path(__file__).resolve().parent
CHECKOUT = BENCH.parent
TOOLS = BENCH / "target/release"
MINIMAL = "./minimal-peer"


def one_bundle(bench: Bench) -> None:
    sample = bundle_sample(bench.vectors)
    root, bundle, file, identity, issuer = astuple(sample)
    flags = sample.flags()
    ours: Command = [OURS, "sigstore", *flags, "--trusted-root", root]
    times = bench.times(ours, [MINIMAL, root, bundle, file, identity, issuer], runs=1000)
    row("One bundle", times[0], "sigstore-verify", times[1])
    cosign: Command = [bench.peers / "bin/cosign", "verify-blob", "--trusted-root", root, "--bundle", bundle]
    cosign += ["--certificate-identity", identity, "--certificate-oidc-issuer", issuer, file]
    go: Command = [bench.peers / "bin/sigstore-go-verification", "-trustedrootJSONpath", root, "-artifact", file]
    go += ["-expectedSAN", identity, "-expectedIssuer", issuer, bundle]
    peer: Command = [bench.peers / "bin/sigstore", *flags]
    for name, command in (("sigstore-go", go), ("cosign", cosign), ("sigstore-python", peer)):
        row("One bundle", times[0], name, bench.times(command)[0])


def one_proof(bench: Bench) -> None:
    flags, message = proof_sample(bench.vectors)
    library = next((bench.peers / "root/usr/lib").glob("*/libsigsum.so.0")).parent
    tools = bench.peers / "root/usr/bin"
    commands = [OURS, "sigsum", "verify", *flags], [tools / "sigsum-c-verify", *flags], [tools / "sigsum-verify", *flags]
    ours, c, go = bench.times(*commands, runs=1000, stdin=str(message), LD_LIBRARY_PATH=str(library))
    row("One Sigsum proof", ours, "sigsum-c", c)
    row("One Sigsum proof", ours, "sigsum-go", go)


def openpgp(bench: Bench) -> None:
    """gpgv gets one keyring. sqv reads only the first block of armour, so it gets the same packets without any."""
    base = bench.vectors / "detached/bitcoin"
    signed, signatures = base / "31.1/SHA256SUMS", base / "31.1/SHA256SUMS.asc"
    keys = sorted((base / "keys").iterdir())
    Path("builders.gpg").write_bytes(b"".join(without_armour(key) for key in keys))
    Path("builders.sig").write_bytes(without_armour(signatures))
    bench.run([OURS, "-q", "init", "--key", base / "keys", "--threshold", "15", "-o", "builders.toml"])
    Path("bitcoin").mkdir()
    for file in (signed, signatures):
        shutil.copy(file, "bitcoin")
    ours, gpgv, sqv = bench.times(
        bench.verify("builders.toml", "bitcoin/SHA256SUMS"),
        ["gpgv", "--keyring", "./builders.gpg", signatures, signed],
        ["sqv", "--keyring", "builders.gpg", "builders.sig", signed],
        runs=100,
    )
    for name, seconds in (("gpgv", gpgv), ("sqv", sqv)):
        row("Bitcoin Core 31.1: 15 signatures and 26 keys", ours, name, seconds)


def without_armour(file: Path) -> bytes:
    blocks = re.findall(r"-----BEGIN .*?\n\r?\n(.*?)\n(?:=|-----END)", file.read_text(errors="replace"), re.DOTALL)
    return b"".join(map(base64.b64decode, blocks)) or file.read_bytes()


def batches(bench: Bench) -> None:
    for folder, work in (("distinct", "A bundle of 1,000, each with its own certificate"), ("shared", "A bundle of 1,000 under one certificate")):
        ours, theirs, floor = (float(word) / 1e6 for word in bench.run([TOOLS / "countersign-bench", "batch", "root.json", folder, "9"]).split())
        row(work, ours, "sigstore-verify", theirs)
        if folder == "distinct":
            row(work, ours, "the floor", floor, is_yardstick=True)
        command = bench.verify("policy.toml", *(f"{folder}/{number}" for number in range(1000)))
        two, one = bench.times(*(["env", f"RAYON_NUM_THREADS={threads}", *command] for threads in (2, 1)))
        row("All of those, on two cores", two, "one thread", one)


def large_file(bench: Bench) -> None:
    command = bench.verify("policy.toml", "large")
    ours, openssl = bench.times(command, ["openssl", "dgst", "-sha256", "large"], runs=7)
    bench.run(["time", "-f", "%M", "-o", "peak", *command])
    row(f"A 1 GiB file, in {int((bench.work / 'peak').read_text()) / 1024:.0f} MiB", ours, "openssl dgst", openssl)


def folders(bench: Bench) -> None:
    shells = "sha256sum --quiet -c SHA256SUMS", "exec openssl dgst -sha256 */*"
    peers: list[Command] = [["sh", "-c", f"cd folder-10000 && {line}"] for line in shells]
    large, small, *theirs = bench.times(bench.verify("policy.toml", "folder-10000"), bench.verify("policy.toml", "folder-1000"), *peers)
    for name, seconds in zip(("sha256sum -c", "openssl dgst"), theirs):
        row("A folder of 10,000 files of 16 KiB", large, name, seconds)
    row("The same", large, "1,000 files", small, is_yardstick=True)


def signers(bench: Bench) -> None:
    many, few = bench.times(*(bench.verify(f"signers-{count}.toml", f"signers-{count}/app") for count in (250, 25)))
    row("A file with 250 signers", many, "25 signers", few, is_yardstick=True)


def cases(bench: Bench) -> None:
    base = bench.vectors / "case"
    signed = [c for c in json.loads((base / "cases.json").read_text()) if c["expect"] == "ok" and "2019" in c.get("public_key", "")]
    archives = sorted({base / c["path"] for c in signed if c["path"].endswith(".tgz")})
    commands: list[Command] = []
    for copies in (50, 5):
        for copy in range(copies):
            (bench.work / f"cases-{copies}/{copy}").mkdir(parents=True)
            for archive in archives:
                shutil.copyfile(archive, bench.work / f"cases-{copies}/{copy}/{archive.name}")
        commands.append([OURS, "-q", "case", "verify", "--allow-uncovered", "--key", base / signed[0]["public_key"], f"cases-{copies}"])
    many, few, gzip = bench.times(*commands, ["sh", "-c", "gzip -dc cases-50/*/*.tgz | sha256sum"])
    row(f"A folder of {50 * len(archives)} CASE archives", many, "gzip -dc and sha256sum", gzip)
    row("The same", many, f"{5 * len(archives)} archives", few, is_yardstick=True)


def packages(bench: Bench) -> None:
    for script in ("ocm.py", "webcat.py"):
        print(f"\n{bench.run([sys.executable, BENCH / script, Path(OURS).resolve()])}", end="", flush=True)


PARTS: list[Callable[[Bench], None]] = [one_bundle, one_proof, openpgp, batches, large_file, folders, signers, cases]
PARTS += [python, images, signing, ocm_registry, packages]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shared", type=Path, default=CHECKOUT / "../shared", help="the folder that holds vectors/")
    parser.add_argument("--peers", type=Path, default=Path(tempfile.gettempdir()) / "countersign-peers")
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in PARTS])
    options = parser.parse_args()
    subprocess.run([CHECKOUT / ".ci/apt-install", "docker-registry", "gpg", "gpgv", "openssl", "sqv", "time"], check=True)
    subprocess.run([CHECKOUT / ".ci/install-peers", options.peers], check=True)
    for folder in (CHECKOUT, BENCH):
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=folder, check=True)
    with tempfile.TemporaryDirectory() as work:
        bench = Bench(Path(work), (options.shared / "vectors").resolve(), options.peers.resolve())
        os.chdir(work)
        shutil.copy(CHECKOUT / "target/release/countersign", OURS)
        shutil.copy(TOOLS / "minimal-peer", MINIMAL)
        bench.run([TOOLS / "countersign-bench", "corpus", work])
        os.sync()
        print("| Work | countersign | Beside | Ratio |\n| --- | --- | --- | --- |")
        for part in PARTS:
            if not options.only or part.__name__ in options.only:
                part(bench)


if __name__ == "__main__":
    main()
