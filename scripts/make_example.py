"""Write datasets/example: a damped spring, released from rest and read by a noisy sensor."""

from pathlib import Path

import numpy as np
import pandas as pd

NOISE = 0.05


def runs(count: int, rng: np.random.Generator) -> pd.DataFrame:
    cases = rng.uniform([20, 0.5], [60, 3], (count, 2)).round(2)
    table = pd.DataFrame(cases, columns=["stiffness", "damping"]).merge(
        pd.DataFrame({"time": np.linspace(0, 3, 61).round(2)}), how="cross"
    )
    decay = table.damping / 2
    frequency = np.sqrt(table.stiffness - decay**2)
    phase = frequency * table.time
    exact = np.exp(-decay * table.time) * (np.cos(phase) + decay / frequency * np.sin(phase))
    return table.assign(position=(exact + NOISE * rng.standard_normal(len(table))).round(4))


if __name__ == "__main__":
    folder, rng = Path(__file__).parents[1] / "datasets" / "example", np.random.default_rng(0)
    runs(60, rng).to_csv(folder / "runs.csv", index=False)
    runs(10, rng).to_csv(folder / "more_runs.csv", index=False)
    one = runs(1, rng)
    print("readings.csv comes from", one.iloc[0, :2].to_dict())
    one[["time", "position"]][2:26:3].to_csv(folder / "readings.csv", index=False)
    (folder / "new.csv").write_text("stiffness,damping\n30,1\n50,2.5\n")
