"""A flow on a mesh, with probes: which speed and circulation gave four pressure readings?"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyvista

from cvae_gprr import Surrogate


def pressure(points: np.ndarray, speed: float, swirl: float) -> np.ndarray:
    """Potential flow round a turning cylinder. It stands in for your solver."""
    z = points[:, 0] + 1j * points[:, 1]
    return (speed**2 - abs(speed * (1 - 1 / z**2) + 1j * swirl / z) ** 2) / 2


def main(runs: int = 24, model: str = "auto") -> pd.DataFrame:
    rng = np.random.default_rng(0)
    mesh = pyvista.Disc(inner=1, outer=3, r_res=14, c_res=64).triangulate()
    table = pd.DataFrame({"speed": rng.uniform(1, 2, runs), "swirl": rng.uniform(0, 2, runs)})
    for i, case in enumerate(table.to_numpy()):
        mesh["p"] = pressure(mesh.points, *case)
        mesh.save(f"run_{i}.vtp")
    table.assign(file=[f"run_{i}.vtp" for i in range(runs)]).to_csv("runs.csv", index=False)

    surrogate = Surrogate(model).fit("runs.csv", parameters=["speed", "swirl"], values="p")
    probes = np.array([[0, 1.3, 0], [0, -1.3, 0], [-1.4, 0.2, 0], [1.1, 1.1, 0]])
    readings = pressure(probes, 1.6, 0.7) + rng.normal(0, 0.02, len(probes))
    posterior = surrogate.infer(readings, probes, noise=0.02)  # The runs had no noise of their own.
    print(posterior.summary())
    surrogate.predict_to("flow.vtu", posterior.samples.median().to_dict())  # For ParaView.

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    x, y, _ = mesh.points.T
    field = left.tripcolor(x, y, mesh.regular_faces, posterior.predict().mean[0], shading="gouraud")
    figure.colorbar(field, label="pressure")
    left.plot(*probes[:, :2].T, "rx")
    left.set(aspect=1, title="The field, from four probes")
    right.plot(posterior.samples.speed, posterior.samples.swirl, ".", ms=2, label="plausible")
    right.plot(1.6, 0.7, "r+", ms=14, label="true")
    right.set(xlabel="speed", ylabel="swirl")
    right.legend()
    figure.savefig("probes.png")
    return posterior.samples


if __name__ == "__main__":
    main()
