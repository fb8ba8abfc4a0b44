"""A stand-in for your simulator: it reads its arguments and prints its results."""

import math
import sys

width, damping, layers, length = (float(sys.argv[k]) for k in (1, 2, 3, 5))
price, strength = {"steel": (1.0, 1.0), "aluminium": (1.4, 0.7), "titanium": (4.0, 1.9)}[sys.argv[4]]

print("stress =", 300 * length / (strength * width * layers))
print("cost =", price * width * layers + (layers - 3) ** 2 + math.log10(damping / 0.02) ** 2)
