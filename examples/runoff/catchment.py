"""A stand-in for a rainfall-runoff program: python3 catchment.py catchment.par weather.csv flow.out

Rain fills a soil store, which sheds more of it the fuller it is. What it sheds drains through a quick and a
slow linear reservoir.
"""

import csv
import sys
from pathlib import Path

AREA = 86.4  # km2, so that 1 mm a day is 1 m3/s

parameters, weather, output = map(Path, sys.argv[1:])
capacity, shape, quick_share, quick_days, slow_days = (
    float(line.split()[0]) for line in parameters.read_text().splitlines()
)
soil = quick = slow = 0.0
lines = ["CATCHMENT MODEL", "", "DATE        FLOW"]
for day in csv.DictReader(weather.read_text().splitlines()):
    rain, wetness = float(day["rain"]), min(soil / capacity, 1.0)
    shed = rain * wetness**shape
    soil = max(soil + rain - shed - float(day["evaporation"]) * wetness, 0.0)
    quick += quick_share * shed - quick / quick_days
    slow += (1 - quick_share) * shed - slow / slow_days
    lines.append(f"{day['date']}  {(quick / quick_days + slow / slow_days) * AREA / 86.4:.4E}")
output.write_text("\n".join(lines) + "\n")
