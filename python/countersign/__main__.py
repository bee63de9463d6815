"""`python -m countersign` runs the wheel's command, for when its folder is not on PATH."""

import os
import subprocess
import sys
from importlib.metadata import files


def main() -> None:
    installed = [file for file in files("countersign") or [] if file.name in ("countersign", "countersign.exe")]
    if not installed:
        sys.exit("this installation has the module and not the command: install a wheel from python/build_wheel.py")
    command = [os.path.abspath(str(installed[0].locate())), *sys.argv[1:]]
    if sys.platform == "win32":
        # There, exec would return to the shell before the command had ended.
        sys.exit(subprocess.run(command, check=False).returncode)
    os.execv(command[0], command)


if __name__ == "__main__":
    main()
