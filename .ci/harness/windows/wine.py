"""A wine prefix of our own, and the programs that run in it."""

import socket
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..program import HANG_SECONDS, Outcome, environment, execute
from ..stage import Stage

HERE = Path(__file__).parent
COMPILER = "x86_64-w64-mingw32-gcc"


def on_drive(path: Path) -> str:
    """Wine has the root folder as drive Z."""
    return "Z:" + str(path).replace("/", "\\")


class Wine:
    def __init__(self, stage: Stage, program: Path) -> None:
        self.stage = stage
        self.program = program
        self.prefix = stage.root / "wine"
        self.variables = environment(stage.root / "home") | {
            "WINEPREFIX": str(self.prefix),
            "WINEDEBUG": "-all",
            # Wine would otherwise offer to download Mono and Gecko, and add menu entries.
            "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe=",
            "LC_ALL": "C.UTF-8",
        }

    def execute(self, command: Sequence[str], folder: Path, variables: Mapping[str, str] | None = None) -> Outcome:
        return execute(["wine", *command], folder, {**self.variables, **(variables or {})}, b"")

    def run(self, line: str, folder: Path, variables: Mapping[str, str] | None = None) -> Outcome:
        """Runs the Windows build, as `Stage.run` does the Linux one."""
        trust = str(self.stage.trust)
        words = [on_drive(Path(word)) if word.startswith(trust) else word for word in self.stage.words(line)]
        return self.execute([str(self.program), *words], folder, variables)

    @contextmanager
    def agent(self, pipe: str, key: Path) -> Iterator[None]:
        """OpenSSH's agent with `key`, behind a named pipe."""
        relay = self.stage.root / "agent-pipe.exe"
        subprocess.run([COMPILER, "-o", relay, HERE / "agent-pipe.c"], check=True)
        address = self.stage.root / "agent"
        with ExitStack() as stack:
            agent = stack.enter_context(subprocess.Popen(["ssh-agent", "-Da", address], stdout=subprocess.DEVNULL))
            stack.callback(agent.terminate)
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            deadline = time.monotonic() + HANG_SECONDS
            while connection.connect_ex(str(address)):
                assert time.monotonic() < deadline, "ssh-agent did not start"
                time.sleep(0.02)
            subprocess.run(["ssh-add", "-q", key], env=self.variables | {"SSH_AUTH_SOCK": str(address)}, check=True)
            command = ["wine", str(relay), pipe]
            server = subprocess.Popen(
                command, env=self.variables, stdin=connection, stdout=connection, stderr=subprocess.PIPE
            )
            stack.enter_context(server)
            stack.callback(server.kill)
            assert server.stderr and b"ready\n" in server.stderr, "the pipe was not made"
            yield


@contextmanager
def open_wine(stage: Stage, program: Path) -> Iterator[Wine]:
    wine = Wine(stage, program)
    wine.prefix.mkdir()
    # A server that stays saves each command from starting Windows again. It serves this prefix alone.
    subprocess.run(["wineserver", "--persistent"], env=wine.variables, check=True)
    try:
        booted = wine.execute(["wineboot", "--init"], stage.root)
        assert booted.code == 0, booted
        library = wine.prefix / "drive_c/windows/system32/bcryptprimitives.dll"
        if not library.exists():
            subprocess.run([COMPILER, "-shared", "-o", library, HERE / "bcryptprimitives.c", "-ladvapi32"], check=True)
        yield wine
    finally:
        subprocess.run(["wineserver", "--kill"], env=wine.variables, check=False)
        subprocess.run(["wineserver", "--wait"], env=wine.variables, check=False)
