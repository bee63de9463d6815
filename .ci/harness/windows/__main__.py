"""The trials. WINDOWS_BUILD is the program, and WINDOWS_TESTS the core crate's unit tests, if they were built."""

import hashlib
import os
import subprocess
from functools import partial
from pathlib import Path

from .. import packages, trees
from ..program import REPOSITORY, Outcome
from ..stage import PEOPLE, RSA_KEYS, open_stage
from ..tally import Tally, chosen, each
from ..trees import Files
from .wine import Wine, on_drive, open_wine

SIGSUM = "--sigsum-policy $T/sigsum-all.policy"
SIGN = f"sign --key $T/cy.key {SIGSUM}"
WAIVERS = "--ignore-missing --allow-uncovered"
RELEASE = {"dist/app.exe": b"app\r\n", "dist/long name of a tool.exe": b"tool", "dist/doc/é.txt": b"notes\n"}


class Trials:
    def __init__(self, wine: Wine, tally: Tally) -> None:
        self.wine = wine
        self.stage = wine.stage
        self.tally = tally
        self.verify = f"verify --offline --policy {self.stage.policy('cy')}"
        self.signed = self.stage.after(RELEASE, f"{SIGN} dist")

    def expect(self, what: str, outcome: Outcome, code: int, words: str = "") -> None:
        holds = outcome.code == code and words in outcome.text and "\\\\?\\" not in outcome.text
        self.tally.check(holds, what, outcome)

    def on_windows(self, what: str, files: Files, line: str, code: int, words: str = "") -> None:
        with self.stage.folder(files) as folder:
            self.expect(what, self.wine.run(line, folder), code, words)

    def unit_tests(self) -> None:
        outcome = self.wine.execute([os.environ["WINDOWS_TESTS"], "storage::", "shell::", "program::"], self.stage.root)
        self.tally.check(outcome.code == 0 and " 0 passed" not in outcome.text, "unit tests", outcome.text[-3000:])

    def demo(self) -> None:
        with self.stage.folder({}) as folder:
            self.expect("the demo", self.wine.run("demo", folder), 0, "dist: verified")
            line = "verify --offline --policy countersign.toml dist component"
            self.expect("Linux verifies the demo's release", self.stage.run(line, folder / "countersign-demo"), 0)
        line = r"verify --offline --policy 'release\countersign.toml' 'release\dist\'"
        self.expect("the README's example", self.wine.run(line, REPOSITORY / "examples"), 0)

    def both_ways(self) -> None:
        verify = f"verify --offline --policy {self.stage.policy('ada', 'cy')}"
        with self.stage.folder(RELEASE) as folder:
            self.expect("Windows signs first", self.wine.run(f"sign @ada '{on_drive(folder)}\\dist\\'", folder), 0)
            written = (folder / "dist/SHA256SUMS").read_bytes()
            self.tally.check(written == self.signed["dist/SHA256SUMS"], "both write the same list", written)
            self.stage.must(f"{SIGN} dist", folder)
            self.expect("Linux verifies both", self.stage.run(f"{verify} dist", folder), 0)
            self.expect("Windows verifies both", self.wine.run(f"{verify} dist/", folder), 0, "3 files")
        with self.stage.folder(self.signed) as folder:
            self.expect("Windows signs second", self.wine.run("sign @ada dist", folder), 0)
            self.expect("Linux verifies both again", self.stage.run(f"{verify} dist", folder), 0)

    def policies(self) -> None:
        files = self.signed | {"trust/logs.policy": (self.stage.trust / "sigsum-all.policy").read_bytes()}
        with self.stage.folder(files) as folder:
            line = r"init --key $T/cy.key.pub --sigsum-policy 'trust\logs.policy'"
            self.expect("Windows writes a policy", self.wine.run(line, folder), 0)
            line = "verify --offline --policy countersign.toml dist"
            self.expect("Linux reads that policy", self.stage.run(line, folder), 0)

    def lists(self) -> None:
        lines = ""
        for name, content in RELEASE.items():
            path = name.replace("dist/", "./").replace("/", "\\")
            lines += f"{hashlib.sha256(content).hexdigest().upper()}  {path}\r\n"
        with self.stage.folder(RELEASE | {"dist/SHA256SUMS": lines.encode("utf-16")}) as folder:
            self.expect("a list as PowerShell writes it", self.wine.run(f"{SIGN} dist", folder), 0)
            self.expect("Linux reads that list", self.stage.run(f"{self.verify} dist", folder), 0, "3 files")
            (folder / "dist/doc/é.txt").write_text("other")
            self.expect("a change under it", self.wine.run(f"{self.verify} dist", folder), 1, "doc/é.txt has changed")
        lower = RELEASE | {"dist/sha256sums": self.signed["dist/SHA256SUMS"]}
        self.on_windows("the build's list in lower case", lower, f"{SIGN} dist", 0, "sha256sums.proof")

    def spellings(self) -> None:
        verify = self.verify
        without = {name: content for name, content in self.signed.items() if name != "dist/app.exe"}
        honest = without | {"dist/APP.exe": RELEASE["dist/app.exe"]}
        self.on_windows("a file in another case", honest, f"{verify} dist", 0, "3 files")
        swapped = without | {"dist/APP.exe": b"tool"}
        self.on_windows("a change in another case", swapped, f"{verify} {WAIVERS} dist", 1, "app.exe has changed")
        self.on_windows("signing that change", swapped, "sign @ada dist", 1, "app.exe has changed")
        for typed in ("APP.exe", "App.Exe", "app.exe."):
            self.on_windows(f"that file as {typed}", swapped, f"{verify} dist/{typed}", 1, "app.exe has changed")

        both = self.stage.after({"dist/App": b"one", "dist/app": b"two"}, f"{SIGN} dist")
        del both["dist/app"]
        self.on_windows("two names of one file", both, f"{verify} {WAIVERS} dist", 1, "one file on this disk")

        with self.stage.folder({"app.exe": b"app"}) as folder:
            self.expect("signing APP.EXE", self.wine.run(f"{SIGN} APP.EXE", folder), 0)
            self.expect("Linux finds that signature", self.stage.run(f"{verify} app.exe", folder), 0)
            self.expect("so does Windows", self.wine.run(f"{verify} App.exe", folder), 0)

    def reserved_names(self) -> None:
        verify = self.verify
        for name in ("doc./hidden", "app.exe.", "nul"):
            files = self.signed | {f"dist/{name}": b"added"}
            self.on_windows(f"an added {name}", files, f"{verify} dist", 1, "Windows would not open it")
        odd = {f"dist/{name}": b"odd" for name in ("app.exe:stream", "con", "why?")}
        with self.stage.folder(RELEASE | odd) as folder:
            self.expect("sign warns on Linux", self.stage.run(f"{SIGN} dist", folder), 0, "Windows cannot hold")
            self.expect("Linux verifies such names", self.stage.run(f"{verify} dist", folder), 0)
            for name in odd:
                (folder / name).unlink()
            self.expect("Windows says why not", self.wine.run(f"{verify} dist", folder), 1, "Windows does not allow")
            outcome = self.wine.run(f"{verify} --ignore-missing dist", folder)
            self.expect("and verifies the rest", outcome, 0, "3 files as in")

    def command_lines(self) -> None:
        self.on_windows("a wildcard", self.signed, rf"{self.verify} 'dist\*.EXE'", 0, "as long name of a tool.exe")
        logs = RELEASE | {"a.log": b"", "b.log": b"", "dist/doc/c.log": b""}
        self.on_windows("a flag's wildcard", logs, f"{SIGN} --exclude *.log dist", 0, "folder: doc/c.log")
        self.on_windows("a backslash in a pattern", logs, rf"{SIGN} --exclude '.\doc\*.log' dist", 0, "doc/c.log")
        self.on_windows("a missing folder", {}, rf"{self.verify} 'C:\no.such\dist'", 3, r"cannot read C:\no.such\dist")
        line = f"sign --policy {self.stage.policy('cy', 'di')} --key $T/cy.key 'my dist'"
        self.on_windows("the next signer's command", {"my dist/app": b""}, line, 0, ' "my dist"')

    def sign_component(self, folder: Path, subject: str, name: str) -> None:
        command = f"sign @{name}" if name in PEOPLE else f"ocm sign -s {name} -K $T/{name}.key"
        self.expect(f"{name} signs {subject} in place", self.wine.run(f"{command} {subject}", folder), 0)

    def packages(self) -> None:
        component = packages.component_archive("one")
        signers = (*RSA_KEYS, *PEOPLE[:2])
        verify = f"verify --offline --policy {self.stage.policy(*signers)}"
        for subject, files in (
            ("app.tgz", {"app.tgz": trees.pack(component.items())}),
            ("app", trees.under("app", component)),
        ):
            with self.stage.folder(files) as folder:
                each(partial(self.sign_component, folder, subject), signers, len(signers))
                self.expect(f"{subject} has every signature", self.stage.run(f"{verify} {subject}", folder), 0)
                left = trees.read(folder).keys() - files.keys()
                self.tally.check(not left, f"nothing is left beside {subject}", left)
        with self.stage.folder({"app.tgz": trees.pack(packages.case("one").items())}) as folder:
            line = "case sign --key $T/acme.key --cert $T/acme.pem app.tgz"
            self.expect("a CASE is signed in place", self.wine.run(line, folder), 0)
            self.expect("Linux verifies it", self.stage.run("case verify --key $T/acme.pem app.tgz", folder), 0)

    def monitor(self) -> None:
        line = "sigsum monitor --once --state state.json -p $T/sigsum-all.policy $T/cy.key.pub"
        self.on_windows("the monitor locks its state", {}, line, 0)

    def agent(self) -> None:
        with self.stage.folder({"app": b"app"}) as folder:
            subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / "key"], check=True)
            (folder / "key.pub").rename(folder / "ada.pub")
            line = "sign --ssh --key ada.pub app"
            self.expect("no agent", self.wine.run(line, folder), 3, "start the ssh-agent service")
            outcome = self.wine.run(line, folder, {"SSH_AUTH_SOCK": "app"})
            self.expect("a file as the agent", outcome, 3, "not a named pipe")
            with self.wine.agent(r"\\.\pipe\openssh-ssh-agent", folder / "key"):
                self.expect("the agent's usual pipe", self.wine.run(line, folder), 0)
            self.stage.must("init --ssh ada.pub", folder)
            self.expect("Linux verifies that", self.stage.run("verify --policy countersign.toml app", folder), 0)


def main() -> None:
    tally = Tally()
    with open_stage() as stage, open_wine(stage, Path(os.environ["WINDOWS_BUILD"])) as wine:
        trials = Trials(wine, tally)
        parts = [trials.demo, trials.packages, trials.both_ways, trials.policies, trials.lists]
        parts += [trials.spellings, trials.reserved_names, trials.command_lines, trials.monitor, trials.agent]
        if os.environ.get("WINDOWS_TESTS"):
            parts.append(trials.unit_tests)
        each(lambda part: part(), [part for part in parts if chosen(part.__name__)])
    tally.finish()


main()
