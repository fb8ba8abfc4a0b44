"""A stand-in for an old simulator: a hot block cools, and the report compares it with `measured.dat`."""

import math
import sys
from pathlib import Path

case = dict(line.replace(" ", "").split("=") for line in Path(sys.argv[1]).read_text().splitlines())
conductance, ambient = float(case["conductance"]), float(case["ambient"])
if conductance > 50:
    sys.exit("the solver diverged")

rows = [map(float, line.split()) for line in Path("measured.dat").read_text().splitlines()[1:]]
exponent = {"still": 0.8, "forced": 1.0}[case["convection"]]
errors = [
    ambient + (90 - ambient) * math.exp(-((conductance * t / 20) ** exponent)) - seen for t, seen in rows
]
rms = math.sqrt(sum(error**2 for error in errors) / len(errors))
Path("report.txt").write_text(
    f"RMS ERROR = {rms:.10E}\nSTEPS = {len(errors)}\n".replace("E+", "D+").replace("E-", "D-")
)
