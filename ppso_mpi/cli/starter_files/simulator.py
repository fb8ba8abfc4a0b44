"""A stand-in for your simulator: it reads its arguments and prints its results."""

import math
import sys

# The price and the strength of each material, relative to steel.
MATERIALS = {"steel": (1.0, 1.0), "aluminium": (1.4, 0.7), "titanium": (4.0, 1.9)}

width = float(sys.argv[1])
damping = float(sys.argv[2])
layers = float(sys.argv[3])
price, strength = MATERIALS[sys.argv[4]]
length = float(sys.argv[5])

print("stress =", 300 * length / (strength * width * layers))
print("cost =", price * width * layers + (layers - 3) ** 2 + math.log10(damping / 0.02) ** 2)
