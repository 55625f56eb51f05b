"""Write a table of 300 made-up towns, with their places and populations."""

import numpy as np

rng = np.random.default_rng(0)
regions = rng.uniform([47.5, 6.5], [54.5, 14.5], (14, 2))
places = regions[rng.integers(14, size=300)] + rng.normal(0, [0.35, 0.5], (300, 2))
print("town,latitude,longitude,population")
for i, ((latitude, longitude), people) in enumerate(zip(places, rng.lognormal(9, 1, 300))):
    print(f"T{i},{latitude:.4f},{longitude:.4f},{people:.0f}")
