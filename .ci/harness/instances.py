"""A Sigstore instance on 127.0.0.1: the real servers, or the sandbox."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .program import COUNTERSIGN, HANG_SECONDS, REPOSITORY, environment
from .server import Reply

TOOLS = REPOSITORY / ".ci"
PEERS = Path(os.environ.get("PEERS") or Path(tempfile.gettempdir()) / "countersign-peers")
SERVERS = PEERS / "sigstore-servers"
# The address of the real Rekor v2 itself, which takes only writes. The trusted root has that of its storage.
WRITE_ONLY = "http://127.0.0.1:3000"


def shared_tool(name: str) -> Path:
    return Path(os.environ["SHARED"]).resolve() / "tools" / name


def install_servers() -> None:
    """Builds them once. Only the programs are kept, since their sources take 4 GB."""
    if SERVERS.exists():
        return
    PEERS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=PEERS) as scratch:
        subprocess.run([shared_tool("real-sigstore/install-servers"), scratch], check=True)
        shutil.move(Path(scratch) / "bin", SERVERS)


def ask(url: str, body: bytes | None = None, headers: Mapping[str, str] | None = None) -> Reply:
    """A GET, or with a body a POST, which is of JSON unless the headers say otherwise."""
    request = urllib.request.Request(url, body, {"content-type": "application/json", **(headers or {})})
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return Reply(reply.status, reply.read(), {name.lower(): value for name, value in reply.headers.items()})


@dataclass(frozen=True)
class Instance:
    folder: Path
    # Where, under the issuer, any claims are signed.
    mint: str

    def trust_config(self) -> Any:
        return json.loads((self.folder / "trust-config.json").read_text())

    def url(self, kind: str, version: int = 1) -> str:
        services = self.trust_config()["signingConfig"][f"{kind}Urls"]
        return str(next(service["url"] for service in services if service["majorApiVersion"] == version))

    def config_with(self, kind: str, version: int, url: str) -> bytes:
        """The trust configuration, with another address to send requests to for one service."""
        config = self.trust_config()
        for service in config["signingConfig"][f"{kind}Urls"]:
            if service["majorApiVersion"] == version:
                service["url"] = url
        return json.dumps(config).encode()

    def token(self, **claims: object) -> str:
        claims = {"email": "ada@example.org", "email_verified": True, **claims}
        return ask(self.url("oidc") + self.mint, json.dumps(claims).encode()).body.decode().strip()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(
    command: Sequence[str | Path], folder: Path, is_ready: Callable[[], bool], **variables: str
) -> Iterator[None]:
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, cwd=folder, env=environment(folder) | variables, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + HANG_SECONDS
            while not is_ready():
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    sys.exit(f"{command[0]} did not start: {log.read().decode(errors='replace')}")
                time.sleep(0.05)
            yield
        finally:
            server.terminate()
            server.wait()


@contextmanager
def real_servers(folder: Path) -> Iterator[Instance]:
    """Their ports are fixed, and one binds every address, so call this in a network namespace of its own."""
    command: list[str | Path] = [sys.executable, "-B", shared_tool("real-sigstore/stack.py"), SERVERS, folder]
    # So that an entry stays in Rekor v1's queue for long enough to be met there.
    with running(command, folder.parent, (folder / "ready").exists, SEQUENCER_INTERVAL="1500ms"):
        yield Instance(folder, "/mint")


@contextmanager
def sandbox(folder: Path) -> Iterator[Instance]:
    with running([COUNTERSIGN, "-q", "sandbox", "serve", folder], folder.parent, (folder / "ready").exists):
        yield Instance(folder, "/sandbox/token")
