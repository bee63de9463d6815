"""Runs steps as GitHub's runner does. It knows only the expressions that our files use, and fails on any other."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from ..program import REPOSITORY, execute

Context = Mapping[str, Any]
# Takes the place of another project's action. It gets the job and the step's inputs.
OtherAction = Callable[["Job", dict[str, str]], None]

# ACTION_BASH tries the scripts in another bash, such as the 3.2 of macOS.
BASH = os.environ.get("ACTION_BASH", "bash")
ACTION_REPOSITORY = "example/countersign"
COMMAND = re.compile(r"^\s*::([\w-]+)(?: .*?)?::(.*)|##\[([\w-]+)[^\]]*\](.*)")


def load(text: str) -> Any:
    return YAML(typ="safe", pure=True).load(text)


ACTION = load((REPOSITORY / "action.yml").read_text())


def evaluate(expression: str, context: Context) -> Any:
    if call := re.fullmatch(r"toJSON\((\w+)\)", expression):
        return json.dumps(context[call[1]], indent=2, ensure_ascii=False)
    if test := re.fullmatch(r"(\S+) ([=!])= '(.*)'", expression):
        is_equal = evaluate(test[1], context).lower() == test[3].lower()
        return is_equal == (test[2] == "=")
    assert re.fullmatch(r"\w+(\.[\w-]+)+", expression), f"unknown expression: {expression}"
    first, *names = expression.split(".")
    value = context[first]
    for name in names:
        value = value.get(name, {})
    return "" if value == {} else value


def as_text(value: Any) -> str:
    return json.dumps(value) if isinstance(value, bool) else str(value)


def fill(template: Any, context: Context) -> str:
    return re.sub(r"\$\{\{ (.*?) \}\}", lambda found: as_text(evaluate(found[1], context)), as_text(template))


def fill_all(templates: Mapping[str, Any], context: Context) -> dict[str, str]:
    return {name: fill(template, context) for name, template in templates.items()}


@dataclass
class Job:
    """The steps of one job on one machine. After a step has failed, no other runs."""

    workspace: Path
    temp: Path
    variables: dict[str, str]
    others: Mapping[str, OtherAction] = field(default_factory=dict)
    failed: bool = False
    log: str = ""
    summary: str = ""
    added_paths: list[str] = field(default_factory=list)
    # The workflow commands that the runner would have obeyed.
    commands: list[tuple[str, str]] = field(default_factory=list)
    # Those of the last use of our action.
    outputs: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"failed={self.failed} {self.outputs} {self.log[-1500:]!a}"

    def run_steps(self, steps: list[dict[str, Any]], context: Context, variables: Mapping[str, str]) -> Context:
        context = {**context, "steps": {}}
        for step in steps:
            if self.failed or ("if" in step and not evaluate(step["if"], context)):
                continue
            step_variables = {**variables, **fill_all(step.get("env", {}), context)}
            if "run" in step:
                outputs = self.run_script(fill(step["run"], context), step_variables)
            else:
                outputs = self.use(step["uses"], fill_all(step.get("with", {}), context))
            context["steps"][step.get("id")] = {"outputs": outputs}
        return context

    def use(self, action: str, inputs: dict[str, str]) -> dict[str, str]:
        name = action.partition("@")[0]
        if name not in ("./", ACTION_REPOSITORY):
            self.others[name](self, inputs)
            return {}
        defaults = {key: declared.get("default", "") for key, declared in ACTION["inputs"].items()}
        context = {"inputs": {**defaults, **inputs}, "github": {"action_repository": "" if name == "./" else name}}
        folder = self.workspace if name == "./" else REPOSITORY
        context = self.run_steps(ACTION["runs"]["steps"], context, {"GITHUB_ACTION_PATH": str(folder)})
        self.outputs = {key: fill(declared["value"], context) for key, declared in ACTION["outputs"].items()}
        return self.outputs

    def run_script(self, script: str, variables: Mapping[str, str]) -> dict[str, str]:
        folder = Path(tempfile.mkdtemp(dir=self.temp))
        files = {name: folder / name for name in ("GITHUB_OUTPUT", "GITHUB_PATH", "GITHUB_STEP_SUMMARY")}
        for file in files.values():
            file.touch()
        (folder / "step.sh").write_text(script)
        environment = {**self.variables, **variables, **{name: str(file) for name, file in files.items()}}
        environment["RUNNER_TEMP"] = str(self.temp)
        environment["PATH"] = ":".join([*reversed(self.added_paths), environment["PATH"]])
        shell = [BASH, "--noprofile", "--norc", "-e", "-o", "pipefail", str(folder / "step.sh")]
        outcome = execute(shell, self.workspace, environment, b"")

        self.failed = outcome.code != 0
        self.log += outcome.text
        self.obey(outcome.text)
        self.summary += files["GITHUB_STEP_SUMMARY"].read_text()
        self.added_paths += files["GITHUB_PATH"].read_text().splitlines()
        return dict(line.split("=", 1) for line in files["GITHUB_OUTPUT"].read_text().splitlines())

    def obey(self, log: str) -> None:
        resume = None
        for line in re.split(r"[\r\n]", log):
            found = COMMAND.search(line)
            if not found:
                continue
            name, data = (found[1], found[2]) if found[1] else (found[3], found[4])
            if resume:
                resume = None if name == resume else resume
            elif name == "stop-commands":
                resume = data
            else:
                self.commands.append((name, data))
        assert resume is None, "a step left workflow commands switched off"
