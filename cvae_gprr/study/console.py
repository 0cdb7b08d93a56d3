"""What a run says on the terminal."""

from pathlib import Path
from typing import Any

from cvae_gprr.core.devices import resolve_device
from cvae_gprr.study import experiments
from cvae_gprr.study.config import check
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.records import Record


def announce(config: dict[str, Any], folder: Path) -> None:
    settings, device = check(config).settings, resolve_device(config["device"])
    print(
        f"{config['experiment']}: {settings.model}, recipe={settings.recipe.name}, on {device}",
        flush=True,
    )
    if Record(folder, run_name(config)).metrics:
        print("This run has already finished. Delete its folder to repeat it.")
    elif any(folder.glob("checkpoint*.h5")):
        print("Resuming from the checkpoint.", flush=True)
    elif settings.recipe.name == "paper" and settings.model != "gpr_rom" and device.type == "cpu":
        print(
            "The paper's recipe takes minutes to an hour on a CPU. recipe=tuned is faster and more "
            "accurate.",
            flush=True,
        )


def conclude(config: dict[str, Any], record: Record) -> None:
    metrics = record.metrics
    assert metrics is not None
    lines = [f"Data: {metrics['data']}"]
    for field, errors in metrics["error"].items():
        if reason := metrics["fit"][field].get("reason"):
            lines.append(f"{field}: chose {metrics['fit'][field]['model']}, because {reason}")
        for grid, error in errors.items():
            if error is not None:
                paper = experiments.paper_error(config, field, grid)
                beside = "" if paper is None else f"   paper {paper:.4g}"
                lines.append(f"{field}, {grid + ' grid:':<13}error {error:.4g}{beside}")
        shares = [f"{share:.1%} ({band})" for band, share in metrics["coverage"][field].items()]
        noise = metrics["estimated_noise"][field]
        lines.append(f"{field}: estimated noise {noise:.3g}; 95% bands cover {', '.join(shares)}")
    here = Path.cwd()
    folder = (
        record.folder.relative_to(here) if record.folder.is_relative_to(here) else record.folder
    )
    lines.append(f"Fitted in {metrics['seconds']['fit']:.0f} s. Results are in {folder}")
    print("\n".join(lines), flush=True)
