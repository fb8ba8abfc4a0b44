"""Type the commands of docs/tutorial.md into a shell, in the working folder, and check what they leave.

The package must be installed already. Without --slurm, the job is not submitted.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"
HAS_SLURM = "--slurm" in sys.argv
LEFT_OUT = ("pip ",) if HAS_SLURM else ("pip ", "sbatch ")

for language, text in re.findall(r"^```(\w*)\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE):
    if file := re.search(r"^# file: (\S+)", text, re.MULTILINE):
        Path(file[1]).write_text(text)
    elif language == "sh":
        for line in (each for each in text.splitlines() if not each.startswith(LEFT_OUT)):
            print(f"$ {line}", flush=True)
            subprocess.run(["bash", "-c", line], check=True, stdin=subprocess.DEVNULL)

result = json.loads(subprocess.check_output(["ppso-mpi", "show", "run.h5", "--json"]))
assert result["nfev"] == (400 if HAS_SLURM else 100), result
assert result["outputs"]["stress"] <= 100, result
assert f"Best value: {result['fun']:.8g}" in Path("run.html").read_text(encoding="utf-8")
assert len(Path("evaluations.csv").read_text().splitlines()) == 1 + result["nfev"]
