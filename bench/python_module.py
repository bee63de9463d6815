"""The Python module beside sigstore-python, with one script that differs only in its imports."""

import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

from samples import Command, bundle_sample
from timing import OURS, Bench, row

CHECKOUT = Path(__file__).resolve().parent.parent
SCRIPT = """
import sys, time
from sigstore.models import Bundle, TrustedRoot
from sigstore.verify import Verifier
from sigstore.verify.policy import Identity

rounds, root, bundle, file, identity, issuer = sys.argv[1:]
text, data = open(bundle, "rb").read(), open(file, "rb").read()
signer = Identity(identity=identity, issuer=issuer)

def once(verifier):
    start = time.perf_counter()
    verifier.verify_artifact(data, Bundle.from_json(text), signer)
    return time.perf_counter() - start

def load():
    return Verifier(trusted_root=TrustedRoot.from_file(root))

kept = load()
repeated = sorted(once(kept) for _ in range(int(rounds)))
fresh = sorted(once(load()) for _ in range(int(rounds) - 1))
print(*(times[len(times) // 2] for times in (repeated, fresh) if times))
"""


def run(command: Command) -> None:
    """With the user's own settings, which cargo and pip need."""
    subprocess.run(command, check=True, stdout=sys.stderr)


def install(bench: Bench) -> Path:
    """Builds the wheel as a release does, and gives the interpreter that has it."""
    python = bench.work / "venv/bin/python"
    run([sys.executable, "-m", "venv", bench.work / "venv"])
    run([python, "-m", "pip", "install", "--quiet", "maturin"])
    run([python, CHECKOUT / "python/build_wheel.py", "--command", OURS, "--out", "wheels", "--", "--quiet"])
    run([python, "-m", "pip", "install", "--quiet", *Path("wheels").iterdir()])
    return python


def python(bench: Bench) -> None:
    sample = astuple(bundle_sample(bench.vectors))
    ours: Command = [install(bench), "-c", SCRIPT.replace("from sigstore.", "from countersign.sigstore.")]
    theirs: Command = [bench.peers / "venv/bin/python", "-c", SCRIPT]
    turns = [[bench.run([*script, "201", *sample]).split() for script in (ours, theirs)] for _ in range(9)]
    for column, work in enumerate(("a bundle that the verifier has seen", "with a new verifier for each bundle")):
        best = [min(float(turn[side][column]) for turn in turns) for side in range(2)]
        row(f"In a loop, {work}", best[0], "sigstore-python", best[1])
    whole = bench.times([*ours, "1", *sample], [*theirs, "1", *sample], runs=31)
    row("A whole script", whole[0], "sigstore-python", whole[1])
