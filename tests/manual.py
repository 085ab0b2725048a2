"""Runs the commands that the docs show, as they stand there."""

import os
import re
import subprocess
import sys
from pathlib import Path

from sites import ROOT


def block_in(page, words, language="sh"):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    (block,) = [each for each in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL) if words in each]
    return block


def run_as_in_the_manual(page, words, folder, environment=os.environ, shortened=("", "")):
    """`shortened` is one replacement, for a budget that a test cannot afford."""
    (folder / "commands.sh").write_text(block_in(page, words).replace(*shortened))
    path = os.pathsep.join([environment["PATH"], str(Path(sys.executable).parent)])
    done = subprocess.run(
        ["bash", "-e", "commands.sh"], cwd=folder, env={**environment, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
