"""A stand-in for a structural solver: a steel or aluminium I-beam, fixed at one end and loaded at the other.

It reads beam.in, with lengths in mm, and writes beam.out.
"""

from pathlib import Path

LENGTH, LOAD = 1500.0, 12_000.0  # mm and N
# Young's modulus and the yield stress in MPa, and the density in kg per cubic mm.
MATERIALS = {"steel": (210e3, 355.0, 7.85e-6), "aluminium": (70e3, 240.0, 2.70e-6)}

given = dict(line.split() for line in Path("beam.in").read_text().splitlines())
modulus, strength, density = MATERIALS[given["material"]]
height, width, web, flange = (float(given[name]) for name in ("height", "width", "web", "flange"))

inner = height - 2 * flange
area = width * height - (width - web) * inner
inertia = (width * height**3 - (width - web) * inner**3) / 12
stress = LOAD * LENGTH * height / (2 * inertia)
Path("beam.out").write_text(
    f"mass        {density * area * LENGTH:.5g} kg\n"
    f"stiffness   {3 * modulus * inertia / LENGTH**3 / 1000:.5g} kN/mm\n"
    f"safety      {strength / stress:.5g}\n"
    f"slenderness {max(inner / web, 4 * width / flange) * (strength / modulus) ** 0.5:.5g}\n"
)
