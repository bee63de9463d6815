"""`countersign.sigstore` beside sigstore-python, whose interpreter is in SIGSTORE_PYTHON."""

import json
import logging
import os
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import countersign
import pytest
from conftest import command
from countersign.sigstore.errors import CertValidationError, MetadataError, TUFError, VerificationError
from countersign.sigstore.models import Bundle, ClientTrustConfig, InvalidBundle, TrustedRoot
from countersign.sigstore.verify import Verifier
from countersign.sigstore.verify.policy import Identity

PROGRAM = (Path(__file__).parent / "sigstore_user.py").read_text()
VECTORS = os.environ.get("VECTORS")
PROVENANCE = {
    "buildDefinition": {"buildType": "https://example.org/build", "externalParameters": {}},
    "runDetails": {"builder": {"id": "https://example.org/builder"}},
}


def run_both(cases, folder):
    """How each call ends with sigstore-python, and with only the imports changed."""
    ours = PROGRAM.replace("from sigstore.", "from countersign.sigstore.")
    for python, program in ((os.environ["SIGSTORE_PYTHON"], PROGRAM), (sys.executable, ours)):
        done = subprocess.run(
            [python, "-c", program], input=json.dumps(cases), cwd=folder, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr[-3000:]
        yield json.loads(done.stdout)


def test_both_end_alike_on_the_sandboxs_bundles(box, policy):
    Path("predicate.json").write_text(json.dumps(PROVENANCE))
    attest = ["attest", "--predicate", "predicate.json", "--predicate-type", "https://slsa.dev/provenance/v1"]
    workflow = "https://github.com/example/app/.github/workflows/release.yml@refs/heads/main"
    signers = [
        (["ada@example.org"], "ada@example.org", box.issuer),
        (["--github", "example/app"], workflow, "https://token.actions.githubusercontent.com"),
    ]
    cases = []
    for who, identity, issuer in signers:
        for verb in (["sign"], attest):
            for log in ("1", "2"):
                name = f"{identity[:3]}-{verb[0]}-{log}"
                flags = ["--identity-token", box.token(*who), "--rekor-version", log, "--bundle", name]
                command("sigstore", "--trust-config", box.config, *verb, *flags, "dist/app.tar.gz")
                case = {"name": name, "bundle": name, "artifact": "dist/app.tar.gz", "config": str(box.config)}
                cases.append(case | {"identity": identity, "issuer": issuer, "rebuild": name.endswith("sign-1")})
    theirs, ours = run_both(cases, ".")
    assert ours == theirs
    assert all(len(ours[case["name"]]) > 100 for case in cases), "each bundle passed, and met every policy"


@pytest.mark.skipif(not VECTORS, reason="needs the vectors")
def test_both_end_alike_on_the_vectors():
    cases = [{"identity": "", "issuer": ""} | case for case in json.loads(Path(VECTORS, "cases.json").read_text())]
    theirs, ours = run_both(cases, VECTORS)
    counts = Counter(compare(case, theirs[case["name"]], ours[case["name"]]) for case in cases)
    print(f"{len(cases)} vectors:", ", ".join(f"{count} {kind}" for kind, count in counts.most_common()))
    assert counts["alike in every call"] > 0.9 * len(cases)


def passes(ends):
    return ends.get("digest") == "None" or ends.get("envelope", "").startswith("(")


def compare(case, theirs, ours):
    if ours == theirs:
        return "alike in every call"
    assert not passes(theirs), f"{case['name']}: sigstore-python accepts it, so every call must end alike"
    if passes(ours):
        assert case["expect"] == "ok", f"{case['name']}: a wrong pass"
        return "honest and accepted only here"
    return "refused by both with different exceptions"


@pytest.fixture
def bundle(box, policy):
    (signed,) = countersign.sign("dist/app.tar.gz", **box.login("ada"))
    return Bundle.from_json(Path(signed.evidence).read_text())


def test_a_refusal_names_its_check_and_who_did_sign(box, bundle):
    verifier = Verifier(trusted_root=TrustedRoot.from_file(box.root))
    with pytest.raises(VerificationError, match="identity: .* found ada@example.org"):
        verifier.verify_artifact(b"a release", bundle, Identity(identity="bo@example.org"))
    with pytest.raises(VerificationError) as raised:
        verifier.verify_artifact(b"another", bundle, Identity(identity="ada@example.org"))
    error = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(error, countersign.Error) and "has changed" in error.next_step


def test_an_empty_issuer_drops_no_check(box, bundle):
    verifier = Verifier(trusted_root=TrustedRoot.from_file(box.root))
    with pytest.raises(VerificationError):
        verifier.verify_artifact(b"a release", bundle, Identity(identity="ada@example.org", issuer=""))


def test_a_policy_that_is_patched_or_missing_is_not_passed_over(box, bundle):
    verifier = Verifier(trusted_root=TrustedRoot.from_file(box.root))
    patched = Identity(identity="ada@example.org")
    patched.verify = Identity(identity="bo@example.org").verify
    with pytest.raises(VerificationError):
        verifier.verify_artifact(b"a release", bundle, patched)
    with pytest.raises(AttributeError):
        verifier.verify_artifact(b"a release", bundle, None)
    with pytest.raises(TypeError, match="expected bytes"):
        verifier.verify_artifact("dist/app.tar.gz", bundle, patched)


def test_another_authority_is_a_certificate_error(box, bundle):
    root = json.loads(box.root.read_text())
    root["certificateAuthorities"] = root["timestampAuthorities"]
    Path("root.json").write_text(json.dumps(root))
    with pytest.raises(CertValidationError):
        Verifier(trusted_root=TrustedRoot.from_file("root.json")).verify_dsse(bundle, Identity(identity="any"))


def test_the_built_in_roots_serve_offline_and_do_not_trust_the_sandbox(bundle, caplog):
    for load in (Verifier.production, Verifier.staging):
        with caplog.at_level(logging.WARNING), pytest.raises(VerificationError):
            load(offline=True).verify_artifact(b"a release", bundle, Identity(identity="ada@example.org"))
    assert "may be stale" in caplog.text


def test_bad_files_raise_the_modules_own_errors(policy):
    for text in ("", "{}", "[]", "\ud800", b"\xff"):
        with pytest.raises(InvalidBundle):
            Bundle.from_json(text)
    with pytest.raises(FileNotFoundError):
        TrustedRoot.from_file("absent.json")
    with pytest.raises(MetadataError):
        TrustedRoot.from_file("countersign.toml")
    with pytest.raises(TUFError, match="offline"):
        ClientTrustConfig.from_tuf("http://127.0.0.1:1", offline=True)
