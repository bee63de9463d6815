"""Policies, verifying and inspecting."""

import dataclasses
import hashlib
import json
import os
import pickle
import re
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

import countersign
import pytest
from conftest import command
from countersign import NotVerifiedError, Policy, Subject


def test_a_pass_gives_typed_values_and_the_commands_json(signed):
    report = countersign.verify(signed, Path("dist"))
    (verdict,) = report.results
    assert report and verdict and verdict.signers == ("ada", "bo")
    assert verdict.covered == ("app.tar.gz", "notes.txt")
    assert {one.identity for one in verdict.signatures} == {"ada@example.org", "bo@example.org"}
    assert abs(verdict.signatures[0].signed_at - datetime.now(timezone.utc)) < timedelta(hours=1)
    assert (verdict.quorum[0].has, verdict.quorum[0].needs) == (2, 2)
    assert json.loads(report.to_json()) == json.loads(
        command("verify", "--json", "--policy", "countersign.toml", "dist")
    )


def test_the_types_have_every_field_of_the_reports_schema():
    def objects(node):
        if isinstance(node, dict):
            yield from [set(node["properties"])] if isinstance(node.get("properties"), dict) else []
            for child in node.values():
                yield from objects(child)

    names = ("Report", "Verdict", "Check", "CreditedSignature", "QuorumLine", "Release")
    ours = [{field.name for field in dataclasses.fields(getattr(countersign, name))} for name in names]
    schema = json.loads(Path(os.environ["MANUAL"], "schemas/report.schema.json").read_text())
    described = list(objects(schema))
    assert len(described) >= len(names)
    assert [fields for fields in described if not any(fields <= known for known in ours)] == []


def test_every_public_name_can_be_had():
    assert all(getattr(countersign, name).__name__ == name for name in countersign.__all__)
    assert set(countersign.__all__) <= set(dir(countersign)) and not hasattr(countersign, "absent")


def test_a_refusal_raises_with_its_cause_and_next_step(box, policy):
    countersign.sign("dist", **box.login("ada"))
    with pytest.raises(NotVerifiedError) as raised:
        countersign.verify(policy, "dist")
    error = pickle.loads(pickle.dumps(raised.value))
    assert "SHA256SUMS does not meet the policy" in error.cause
    assert "bo must sign" in error.next_step
    assert str(error) == f"{error.cause}\n{error.next_step}"
    assert error.report.results[0].lacks_only_signatures
    assert error.report == countersign.verify(policy, "dist", check=False)
    assert not error.report and not error.report.results[0]


def test_a_changed_file_is_refused_and_its_name_is_escaped(signed):
    Path("dist/app.tar.gz").write_bytes(b"another")
    with pytest.raises(NotVerifiedError, match="app.tar.gz") as raised:
        countersign.verify(signed, "dist")
    assert not raised.value.report.results[0].lacks_only_signatures
    Path("a\x1b[2J\u202eb").write_bytes(b"unsigned")
    with pytest.raises(NotVerifiedError) as raised:
        countersign.verify(signed, "a\x1b[2J\u202eb")
    assert not {"\x1b", "\u202e"} & set(str(raised.value))


def test_nothing_is_never_a_pass(signed):
    for nothing in ([], Path("dist").glob("*.zip")):
        with pytest.raises(NotVerifiedError, match="nothing to verify"):
            countersign.verify(signed, nothing)
    with pytest.raises(countersign.UndecidedError) as raised:
        countersign.verify(signed, "absent")
    assert isinstance(raised.value, countersign.UnreachableError) and raised.value.report.undecided


def test_a_glob_may_bring_in_the_signatures(signed):
    report = countersign.verify(signed, Path("dist").glob("*"))
    assert {"app.tar.gz", "notes.txt"} <= {Path(verdict.subject).name for verdict in report.results}


def test_bytes_and_digests_take_evidence_from_memory_or_from_files(signed):
    files = sorted(Path("dist").glob("SHA256SUMS*"))
    digest = "sha256:" + hashlib.sha256(b"a release").hexdigest()
    assert countersign.verify(signed, Subject.digest(digest), evidence=files).results[0].digest == digest
    for data, is_verified in ((b"a release", True), (b"another", False)):
        subject = Subject.data(data)
        for file in files:
            subject = subject.with_evidence(file.name, file.read_bytes())
        assert countersign.verify(signed, subject, check=False).verified is is_verified
    assert not countersign.verify(signed, Subject.file("dist"), check=False)


def test_each_option_reaches_the_library(box, signed):
    Path("dist/extra").write_bytes(b"")
    assert not countersign.verify(signed, "dist", check=False)
    assert countersign.verify(signed, "dist", allow_uncovered=True).results[0].uncovered == ("extra",)
    Path("dist/extra").unlink()
    Path("dist/notes.txt").unlink()
    assert not countersign.verify(signed, "dist", check=False)
    assert countersign.verify(signed, "dist", ignore_missing=True, offline=True)
    before = datetime(2020, 1, 1, tzinfo=timezone(timedelta(hours=2)))
    assert not countersign.verify(signed, "dist", ignore_missing=True, at=before, check=False)

    named = Policy.parse(box.policy_text(1, 'release.name = "app"'))
    Path("v2").mkdir()
    Path("v2/app").write_bytes(b"two")
    countersign.sign("v2", policy=named, release="2.0.0", **box.login("ada"))
    assert countersign.verify(named, "v2", min_release="1.0.0").results[0].release.version == "2.0.0"
    assert not countersign.verify(named, "v2", min_release="2.1.0", check=False)
    assert not countersign.verify(named, "v2", release="1.0.0", check=False)


def test_wrong_arguments_say_what_to_give(signed):
    with pytest.raises(TypeError, match="Policy.load"):
        countersign.verify("countersign.toml", "dist")
    with pytest.raises(TypeError, match="Policy.load"):
        Policy("countersign.toml")
    with pytest.raises(TypeError, match="Subject.data"):
        countersign.verify(signed, b"a release")
    with pytest.raises(TypeError):
        countersign.verify(signed, "dist", allow_uncovered="false")
    with pytest.raises(countersign.UsageError, match="time zone"):
        countersign.verify(signed, "dist", at=datetime.now(timezone.utc).replace(tzinfo=None))
    with pytest.raises(countersign.UsageError, match="Subject.digest"):
        countersign.verify(signed, "sha256:" + "0" * 64)
    with pytest.raises(countersign.UsageError):
        Subject.digest("sha256:00")


def test_a_policy_is_held_to_its_hash(box, policy):
    assert policy.hash == command("policy", "hash", "countersign.toml")
    assert Policy.parse(box.policy_text(), hash=f"sha256:{policy.hash.upper()}").product is None
    assert "ada@example.org" in str(policy)
    with pytest.raises(countersign.RefusedError, match=policy.hash):
        Policy.parse(box.policy_text(1), hash=policy.hash)
    with pytest.raises(countersign.UsageError):
        Policy.load("countersign.toml", hash="")
    with pytest.raises(countersign.RefusedError, match="line 2"):
        Policy.parse("version = 1\nrequire =")
    with pytest.raises(countersign.UnreachableError, match="absent.toml"):
        Policy.load("absent.toml")
    assert "cy" in Policy.parse(box.policy_text(more='signers.cy = { github = "example/app" }')).warnings[0]


def test_inspect_gives_the_commands_items(signed):
    items = [dataclasses.asdict(item) for item in countersign.inspect("dist")]
    assert json.loads(json.dumps(items)) == json.loads(command("inspect", "--json", "dist"))["items"]
    assert any("ada@example.org" in fact["value"] for item in items for fact in item["facts"])


def run_python(script):
    """In a process of its own, so that a hang ends the test."""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200, check=False)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_still_works_on_every_core(signed):
    done = run_python("""if True:
        import countersign, os, signal
        verify = lambda: countersign.verify(countersign.Policy.load("countersign.toml"), ["dist", "dist/notes.txt"])
        verify()
        if os.fork() == 0:
            signal.alarm(100)
            verify()
            os._exit(0)
        raise SystemExit(os.wait()[1])
    """)
    assert done.returncode == 0, done.stderr


def test_python_runs_while_the_library_waits(box, policy):
    """The server is a Python thread of the same process, so with the GIL held it could never answer."""
    done = run_python("""if True:
        import countersign, http.server, threading
        class Registry(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                print("asked", flush=True)
                self.send_error(404)
            do_HEAD = do_GET
        server = http.server.HTTPServer(("127.0.0.1", 0), Registry)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        image = f"docker://127.0.0.1:{server.server_port}/app:1"
        report = countersign.verify(countersign.Policy.load("countersign.toml"), image, check=False)
        print("refused" if not report else "verified", flush=True)
    """)
    assert re.fullmatch("(asked\n)+refused\n", done.stdout), done.stderr


def test_the_manuals_examples_run(box, signed):
    countersign.sign("dist/app.tar.gz", **box.login("ada"))
    page = Path(os.environ["MANUAL"], "python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    script = "\n".join(examples)
    script = script.replace("https://accounts.google.com", box.issuer)
    script = script.replace("Verifier.production()", f"Verifier(trusted_root=TrustedRoot.from_file({str(box.root)!r}))")
    script = script.replace('key="cy.key", ssh=True', f"**{box.login('ada') | {'trust_config': str(box.config)}}")
    done = run_python("from countersign.sigstore.models import TrustedRoot\n" + script)
    assert len(examples) >= 3 and done.returncode == 0, done.stderr
