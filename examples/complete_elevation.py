"""Hide 60% of a real elevation map, and complete it at rank 20 with P2GDR."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

from pymanopt_variety import P2GDR, completion_problem

elevation = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
hidden = np.random.default_rng(0).uniform(size=elevation.shape) < 0.6
data = np.where(hidden, np.nan, elevation)

result = P2GDR().run(completion_problem(data, rank=20))
completed = result.point.to_dense()

error = np.sqrt(np.mean((completed - elevation)[hidden] ** 2))
print(f"Root-mean-square error on the hidden entries: {error:.1f} m")

panels = {
    "Given: 40% of the entries": data,
    f"Completed at rank 20: error {error:.0f} m": completed,
    "The true map": elevation,
}
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    image = ax.imshow(
        values, vmin=elevation.min(), vmax=elevation.max(), interpolation="nearest"
    )
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="Elevation (m)", shrink=0.85)
picture = Path("output/elevation.png")
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=130)
print(f"Picture: {picture}")
