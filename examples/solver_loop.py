"""A loop with a solver: the most power that a cooled rod can take. Run it again to resume."""

import matplotlib.pyplot as plt
import numpy as np

import cvae_gprr


def solve(power: float, place: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """-T'' + 40 x T = a heater at `place`, with cold ends. A command would do as well."""
    x = np.linspace(0, 1, 41)
    second = (np.eye(39, k=1) - 2 * np.eye(39) + np.eye(39, k=-1)) / x[1] ** 2
    heater = 1000 * power * np.exp(-(((x[1:-1] - place) / 0.15) ** 2))
    return x, {"T": np.pad(np.linalg.solve(np.diag(40 * x[1:-1]) - second, heater), 1)}


def main(budget: int = 14) -> float:
    found = cvae_gprr.loop(
        solve,
        {"power": (1, 5), "place": (0.3, 0.7)},
        maximize="power",
        subject_to=["max(T) <= 80", "T(x=0.25) >= 40"],
        budget=budget,
        folder="rod",
    )
    print(found.best.T)

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    dots = ax.scatter(found.runs.place, found.runs.power, c=found.runs.index + 1)
    figure.colorbar(dots, label="run")
    ax.plot(found.best.place, found.best.power, "r+", ms=16, label="best safe design")
    ax.set(xlabel="place", ylabel="power")
    ax.legend()
    figure.savefig("solver_loop.png")
    return float(solve(*found.best[["power", "place"]].iloc[0])[1]["T"].max())


if __name__ == "__main__":
    print(f"The solver gives it a peak of {main():.1f}.")
