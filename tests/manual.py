"""The manual's code blocks, so that tests run what readers will."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.deployment.service import ROOT


def blocks(page, language, heading=None):
    text = (ROOT / page).read_text()
    if heading is not None:
        text = re.split(r"^#{2,} ", text.split(f"# {heading}\n", 1)[1], flags=re.MULTILINE)[0]
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no {language} block there."
    return found


def run_shell(script, folder, environment):
    """Run a block in bash, with this checkout as `cutline` and this interpreter as `python3`."""
    path = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
    command = ["bash", "-euo", "pipefail", "-c", f'cutline() {{ python3 -m cutline "$@"; }}\n{script}']
    done = subprocess.run(
        command, cwd=folder, env={**environment, "PATH": path}, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
