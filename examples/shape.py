"""A shape study that ends in a safe optimum: the lightest cooling fin that stays cool enough."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyvista
import skfem
from scipy.stats import qmc
from skfem.models.poisson import laplace, mass, unit_load

from cvae_gprr import Surrogate


def solve(length: float, root: float, tip: float) -> pyvista.UnstructuredGrid:
    """Heat enters at the root, and leaves through the other sides. Each fin has its own mesh."""
    steps = np.linspace(0, 1, round(24 * length)), np.linspace(-0.5, 0.5, round(5 + 12 * root))
    s, t = (square := skfem.MeshTri.init_tensor(*steps)).p
    mesh = skfem.MeshTri(np.array([length * s, t * (root + (tip - root) * s)]), square.t)
    basis, faces = skfem.Basis(mesh, skfem.ElementTriP1()), mesh.facets_satisfying
    loss = mass.assemble(basis.boundary(faces(lambda x: x[0] > 0, boundaries_only=True)))
    heat = unit_load.assemble(basis.boundary(faces(lambda x: x[0] == 0))) * 20 / root
    points = np.pad(mesh.p.T, ((0, 0), (0, 1)))
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: mesh.t.T}, points)
    grid["T"] = skfem.solve(laplace.assemble(basis) + 0.2 * loss, heat)
    return grid


def main(runs: int = 24, model: str = "auto") -> float:
    cases = qmc.scale(qmc.LatinHypercube(3, rng=0).random(runs), [0.6, 0.15, 0.04], [1.6, 0.5, 0.2])
    table = pd.DataFrame(cases, columns=["length", "root", "tip"])
    for i, case in enumerate(cases):
        solve(*case).save(f"fin_{i}.vtu")
    table.assign(file=[f"fin_{i}.vtu" for i in range(runs)]).to_csv("runs.csv", index=False)

    surrogate = Surrogate(model).fit("runs.csv", parameters=list(table), values="T")
    best = surrogate.optimize(minimize="length * (root + tip) / 2", subject_to="max(T) <= 70")
    print(best.T)
    design = best[list(table)]
    fin = pyvista.read(surrogate.predict_to("best.vtu", design))  # No mesh had to be made for it.

    figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
    cells = fin.cells_dict[pyvista.CellType.TRIANGLE]
    field = ax.tripcolor(*fin.points[:, :2].T, cells, fin["T"], shading="gouraud", cmap="inferno")
    figure.colorbar(field, label="temperature")
    ax.set(aspect=1, title="The lightest fin that stays under 70, at 95 % confidence")
    figure.savefig("shape.png")
    return float(solve(*design.iloc[0])["T"].max())


if __name__ == "__main__":
    print(f"The solver gives it a peak of {main():.1f}.")
