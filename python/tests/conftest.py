"""A sandbox for the whole run, and a small release for each test. The installed command is the one on PATH."""

import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import countersign
import pytest


def command(*words, code=0):
    done = subprocess.run(["countersign", *map(str, words)], capture_output=True, text=True, check=False)
    assert done.returncode == code, done.stderr
    return done.stdout.strip()


@dataclass
class Sandbox:
    folder: Path

    @property
    def issuer(self):
        return (self.folder / "issuer").read_text().strip()

    @property
    def config(self):
        return self.folder / "trust-config.json"

    @property
    def root(self):
        return self.folder / "trusted-root.json"

    def token(self, *who):
        return command("sandbox", "token", self.folder, *who)

    def login(self, name):
        """The arguments of `countersign.sign` for that person."""
        return {"trust_config": self.config, "identity_token": self.token(f"{name}@example.org")}

    def policy_text(self, threshold=2, more=""):
        return f"""
            version = 1
            require = "team"
            sigstore.trusted-root = '{self.root}'
            signers.ada = {{ identity = "ada@example.org", issuer = "{self.issuer}" }}
            signers.bo = {{ identity = "bo@example.org", issuer = "{self.issuer}" }}
            groups.team = {{ threshold = {threshold}, members = ["ada", "bo"] }}
            {more}
        """


@pytest.fixture(scope="session")
def box(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sandbox")
    with subprocess.Popen(["countersign", "-q", "sandbox", "serve", folder]) as server:
        try:
            while not (folder / "ready").exists():
                assert server.poll() is None
                time.sleep(0.05)
            yield Sandbox(folder)
        finally:
            server.terminate()


@pytest.fixture
def policy(box, tmp_path, monkeypatch):
    """Two of two. The test runs in a folder that has it as countersign.toml, and an unsigned dist/."""
    monkeypatch.chdir(tmp_path)
    Path("countersign.toml").write_text(box.policy_text())
    Path("dist").mkdir()
    Path("dist/app.tar.gz").write_bytes(b"a release")
    Path("dist/notes.txt").write_bytes(b"notes")
    return countersign.Policy.load("countersign.toml")


@pytest.fixture
def signed(box, policy):
    """As `policy`, once both have signed dist/."""
    for name in ("ada", "bo"):
        countersign.sign("dist", policy=policy, **box.login(name))
    return policy
