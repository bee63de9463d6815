"""The sandbox in the place of the public Sigstore instance, and one server for tokens, downloads and uploads."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from ..program import COUNTERSIGN, HANG_SECONDS, environment, execute
from ..server import Reply, Request, serve

TOKEN_PASSWORD = "for-this-job"


class Services:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.box = root / "box"
        self.url = ""
        # By the path in their URL.
        self.files: dict[str, bytes] = {}
        self.requested: list[str] = []
        self.variables = {
            **environment(root / "home"),
            "COUNTERSIGN_CACHE_DIR": str(root / "cache"),
            "LANG": "C.UTF-8",
            "CI": "true",
        }
        del self.variables["SIGSTORE_OIDC_DISABLE_AMBIENT_PROVIDERS"]
        self.cache_sandbox_as_production()

    def cache_sandbox_as_production(self) -> None:
        """A fresh cache is believed, so the files under test need no flag that a user would not give."""
        now = datetime.now(UTC)
        cached = {
            "version": 1,
            "refreshed": (now - timedelta(minutes=1)).isoformat(),
            "expires": (now + timedelta(days=1)).isoformat(),
            "trusted_root": (self.box / "trusted-root.json").read_text(),
            "signing_config": (self.box / "signing-config.json").read_text(),
        }
        file = self.root / "cache/sigstore/production/trust.json"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(cached))

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(prefix="with space ", dir=self.root))

    def countersign(self, folder: Path, *arguments: str) -> str:
        outcome = execute([COUNTERSIGN, *arguments], folder, self.variables, b"")
        assert outcome.code == 0, f"{arguments}: {outcome}"
        return outcome.out.decode().strip()

    def verifies(self, policy: Path, version: str, subject: Path) -> bool:
        command = [COUNTERSIGN, "verify", "--offline", "--policy", str(policy), "--release", version, str(subject)]
        return execute(command, self.root, self.variables, b"").code == 0

    def publish(self, path: str, files: dict[str, bytes]) -> str:
        for name, content in files.items():
            self.files[f"{path}/{name}"] = content
        return self.url + path

    def answer(self, request: Request) -> Reply:
        url = urlsplit(request.path)
        self.requested.append(url.path)
        if url.path == "/token":
            return self.github_token(request)
        if request.method == "PUT":
            if request.headers.get("job-token") != TOKEN_PASSWORD:
                return Reply(401)
            self.files[url.path] = request.body
            return Reply(201)
        # GitHub redirects each download.
        if url.path in self.files and url.query != "stored":
            return Reply(302, headers={"location": f"{url.path}?stored"})
        return Reply(200, self.files[url.path]) if url.path in self.files else Reply(404)

    def github_token(self, request: Request) -> Reply:
        query = {name: values[0] for name, values in parse_qs(urlsplit(request.path).query).items()}
        if request.headers.get("authorization") != f"Bearer {TOKEN_PASSWORD}" or query["audience"] != "sigstore":
            return Reply(403)
        run = ("--github", query["repository"], "--workflow", query["workflow"], "--ref", query["ref"])
        token = self.countersign(self.root, "sandbox", "token", "box", *run)
        return Reply(200, json.dumps({"value": token}).encode())


@contextmanager
def open_services() -> Iterator[Services]:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        sandbox = subprocess.Popen([COUNTERSIGN, "-q", "sandbox", "serve", root / "box"], env=environment(root))
        try:
            deadline = time.monotonic() + HANG_SECONDS
            while not (root / "box/ready").exists():
                assert sandbox.poll() is None and time.monotonic() < deadline, "the sandbox did not start"
                time.sleep(0.02)
            services = Services(root)
            with serve(services.answer) as url:
                services.url = url
                yield services
        finally:
            sandbox.terminate()
            sandbox.wait()
