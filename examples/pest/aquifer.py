"""Steady heads in a strip of aquifer that drains to a river: five zones, each 200 m long, with recharge."""

from pathlib import Path

THICKNESS = 20.0  # m
ZONE_LENGTH = 200.0  # m

stage, recharge, *conductivities = (
    float(line.split()[-1]) for line in Path("aquifer.in").read_text().splitlines()
)
length = ZONE_LENGTH * len(conductivities)
lines = [f"FLOW TO RIVER = {recharge * length:.5f} m2/d", "  DISTANCE      HEAD"]
head = stage
for zone, conductivity in enumerate(conductivities):
    flow = recharge * (length - ZONE_LENGTH * (zone + 0.5))  # through the middle of the zone
    head += flow * ZONE_LENGTH / (conductivity * THICKNESS)
    lines.append(f"{ZONE_LENGTH * (zone + 1):10.1f}{head:10.4f}")
Path("aquifer.out").write_text("\n".join(lines) + "\n")
