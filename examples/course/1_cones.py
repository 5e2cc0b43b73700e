# %% [markdown]
# # 1. The variety and its cones
#
# A symmetric 2-by-2 matrix is a point of space: write it as
# [[z + x, y], [y, z - x]]. Its determinant is z² - x² - y², so the matrices of rank
# at most 1 form a double cone. It is smooth except at its tip, the zero matrix.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import DeterminantalVariety

variety = DeterminantalVariety(2, 2, 1)


def matrix(x, y, z):
    return np.array([[z + x, y], [y, z - x]])


def coordinates(a):
    return np.array([(a[0, 0] - a[1, 1]) / 2, a[0, 1], (a[0, 0] + a[1, 1]) / 2])


# %% [markdown]
# The tangent cone holds the directions in which a curve can leave a point and stay
# in the set. At a smooth point it is a plane. At the tip it is the whole double cone.
# We project one direction Z on it at both points.

# %%
z = matrix(0.8, 0.2, 0.3)
smooth = variety.nearest_point(matrix(0.5, 0, 0.5))
tip = variety.zero_point()
for point in (smooth, tip):
    normal = variety.normal_cone_projection(point, z)
    print(f"At rank {variety.rank(point)}:")
    print("  Clarke regular:", variety.is_clarke_regular(point))
    print(
        "  Z's normal part is regular:", variety.in_regular_normal_cone(point, normal)
    )

# %%
figure = plt.figure(figsize=(10, 5), layout="constrained")
angle, height = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(-1, 1, 9))
titles = ["Rank 1: the tangent cone is a plane", "Rank 0: it is the variety itself"]
for i, (point, title) in enumerate(zip((smooth, tip), titles, strict=True)):
    ax = figure.add_subplot(1, 2, i + 1, projection="3d", computed_zorder=False)
    surface = height * np.cos(angle), height * np.sin(angle), height
    ax.plot_surface(*surface, color="grey" if i == 0 else "#56B4E9", alpha=0.2)
    base = coordinates(point.to_dense())
    if point is smooth:
        along, across = np.meshgrid([0.0, 1.2], [-0.6, 0.6])
        ax.plot_surface(along, across, along, color="#56B4E9", alpha=0.35)
    arrows = {
        "Z": (z, "black", "-"),
        "Z on the tangent cone": (
            variety.tangent_cone_projection(point, z).to_dense(),
            "#0072B2",
            "-",
        ),
        "Z on the regular normal cone": (
            variety.regular_normal_cone_projection(point, z),
            "#D55E00",
            "--",
        ),
    }
    for label, (arrow, colour, dashes) in arrows.items():
        ends = np.transpose([base, base + coordinates(arrow)])
        style = {"color": colour, "linestyle": dashes, "marker": "o", "markevery": [1]}
        ax.plot(*ends, label=label if i == 0 else None, linewidth=2, **style)
    ticks = [-1, 0, 1]
    ax.set(title=title, xlabel="x", ylabel="y", zlabel="z")
    ax.set(xticks=ticks, yticks=ticks, zticks=ticks)
    ax.set_aspect("equal")
    ax.view_init(elev=12, azim=-58)
figure.legend(loc="outside lower center", ncols=3)
plt.show()

# %% [markdown]
# At the tip the regular normal cone is {0}: only a zero gradient is B-stationary there.
#
# **Exercise.** At the tip, `normal_cone_projection` is not zero. Draw it. Which
# matrices Z have two different projections on the tangent cone?
