"""The commands and their flags. Importing this loads no numerical library."""

import os
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cvae_gprr import __version__
from cvae_gprr.cli import decisions

FIT_EXAMPLES = """examples:
  cvae-gprr fit runs.csv    (lists what the file holds)
  cvae-gprr fit runs.csv --parameters f,n --coordinates t --values u -o model.h5
  cvae-gprr fit runs.mat --parameters P --coordinates X --values U -o model.h5
  cvae-gprr fit --parameters p.npy --coordinates x.npy --values u.npy -o model.h5
  cvae-gprr fit cases.csv --parameters speed --values pressure -o model.h5    (one VTU per run)"""


def parse(arguments: Sequence[str]) -> Namespace:
    """Flags may stand between a command's other arguments, which subparsers alone do not allow."""
    parser, commands = _parsers()
    if arguments and arguments[0] in commands:
        return commands[arguments[0]].parse_intermixed_args(_attached(arguments[1:]))
    return parser.parse_args(arguments)


def _parsers() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    parser = ArgumentParser(
        "cvae-gprr", description="Surrogates with error bars from noisy snapshots."
    )
    parser.add_argument("--version", action="version", version=f"cvae-gprr {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: str, text: str, **options: Any) -> ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False, **options)
        sub.set_defaults(command=function)
        return sub

    fit = command(
        "fit",
        "models.fit",
        "fit a surrogate to your data and check it",
        epilog=FIT_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    _data_flags(fit)
    fit.add_argument(
        "--groups", metavar="COLUMN", help="labels the runs that are held out together, as a lot"
    )
    fit.add_argument("--dry-run", action="store_true", help="print what was understood, and stop")
    fit.add_argument(
        "-o", "--output", type=_path, default=Path("model.h5"), help="default: model.h5"
    )
    fit.add_argument("--report", type=_path, help="the HTML report (default: beside the model)")
    fit.add_argument(
        "--model",
        default="auto",
        help="auto (default), gp, cvae_gprr, gpr_rom, cvae, discrete or normal_prior",
    )
    fit.add_argument("--recipe", default="tuned", help="tuned (default), paper or smoke")
    fit.add_argument("--seed", type=int, default=0)
    fit.add_argument("--n-pod", type=int, metavar="N", help="latents (default: from the data)")
    fit.add_argument(
        "--scale", default="auto", help="auto (default), linear or log, or by field: u=log,v=linear"
    )
    fit.add_argument(
        "--keep-outliers", action="store_true", help="give spikes and bad runs their full weight"
    )

    predict = command("predict", "models.predict", "predict with a saved model")
    predict.add_argument("model", type=_path)
    predict.add_argument("--parameters", help="a file, or values such as f=3,n=2")
    predict.add_argument("--inputs", metavar="FILE", help="the model's curves or fields, by name")
    predict.add_argument(
        "--input-coordinates", metavar="A,B", help="their points: columns, keys or a file"
    )
    predict.add_argument("--coordinates", help="a file or a mesh (default: the training points)")
    predict.add_argument(
        "-o", "--output", type=_path, required=True, help=".csv, .tsv, .npz, .h5 or .vtu"
    )
    predict.add_argument("--mean-only", action="store_true", help="skip the cost of the error bars")
    _text_flags(predict)

    evaluate = command("evaluate", "models.evaluate", "score a saved model on more runs")
    evaluate.add_argument("model", type=_path)
    _data_flags(evaluate)
    for sub in (fit, predict, evaluate):
        sub.add_argument(
            "--device", default="auto", help="auto (default), cpu, cuda, cuda:N or mps"
        )

    for sub in (fit, evaluate):
        sub.add_argument(
            "--scheduler", metavar="ADDRESS", help="of a Dask cluster for large data, or local"
        )

    report = command("report", "models.report", "write a saved model's page, to explore it")
    report.add_argument("model", type=_path)
    report.add_argument("-o", "--output", type=_path, help="default: beside the model, as .html")

    export = command("export", "models.export", "write a saved model's mean as an ONNX file")
    export.add_argument("model", type=_path)
    export.add_argument("--coordinates", help="a file or a mesh (default: the training points)")
    export.add_argument("-o", "--output", type=_path, help="default: beside the model, as .onnx")

    _analyses(command)
    decisions.add(command, commands.choices, _path)
    command("info", "models.info", "describe a saved model").add_argument("model", type=_path)
    example = command("example", "example.copy", "copy the example data into a folder")
    example.add_argument("folder", type=_path, nargs="?", default=Path())
    commands.add_parser("run", help="run an experiment, with Hydra's key=value arguments")

    paper = command("paper", "paper.reproduce", "reproduce the paper's tables and figures")
    paper.add_argument(
        "targets",
        nargs="*",
        metavar="TARGET|KEY=VALUE",
        help="table1 to table10, figures, figure4_4, timing (default: all), and Hydra overrides",
    )
    paper.add_argument("--recipe", default="paper", help="paper (default), tuned or smoke")
    paper.add_argument(
        "--seeds",
        help="such as 0,1,2 (default: 0, and 0,1,2 for the paper recipe's Tables 3 and 8)",
    )
    paper.add_argument(
        "--launcher",
        default="joblib",
        help="joblib (default), basic, slurm_gpu, submitit_slurm or submitit_local",
    )
    paper.add_argument("--jobs", type=int, help="runs at once under joblib (default: one per core)")
    paper.add_argument(
        "--output", type=_path, help="default: outputs/paper, or outputs/paper-RECIPE"
    )
    paper.add_argument("--dry-run", action="store_true", help="list the runs still to do")
    paper.add_argument(
        "--report-only", action="store_true", help="use the finished runs, and start none"
    )
    return parser, commands.choices


def _analyses(command: Callable[[str, str, str], ArgumentParser]) -> None:
    def add(name: str, text: str, output: str) -> ArgumentParser:
        sub = command(name, f"analysis.{name}", text)
        sub.add_argument("model", type=_path)
        text = f"a table, with a .png beside it (default: {output})"
        sub.add_argument("-o", "--output", type=_path, default=Path(output), help=text)
        sub.add_argument("--fixed", action="append", metavar="K=2", help="parameters to hold")
        sub.add_argument(
            "--bounds",
            action="append",
            metavar="K=1:4",
            help="ranges, or words such as metal=tin:zinc (default: as in the training runs)",
        )
        sub.add_argument("--inputs", metavar="FILE", help="the curves or fields to hold")
        sub.add_argument("--seed", type=int, default=0)
        sub.add_argument("--device", default="auto", help="as for predict")
        return sub

    infer = add("infer", "find the parameters that gave some readings", "posterior.csv")
    infer.add_argument("readings", help="of one run, with the model's names")
    infer.add_argument("--coordinates", metavar="FILE", help="if the readings do not hold them")
    infer.add_argument(
        "--noise", metavar="STD", help="beyond that of the training runs: 0.1, or u=0.1,v=2"
    )
    infer.add_argument(
        "--field", type=_path, metavar="FILE", help="the whole field with its bands: .csv or .vtu"
    )
    infer.add_argument("--columns", metavar="A,B", help="names for a table without a header")
    infer.add_argument("--missing", action="append", metavar="MARKER", help="such as -999")
    _text_flags(infer)
    add("sensitivity", "rank the parameters by their effect", "sensitivity.csv").add_argument(
        "--maps", type=_path, metavar="FILE", help="the indices at every point: .csv or .vtu"
    )
    suggest = add("suggest", "choose the next runs", "next.csv")
    suggest.add_argument("--count", type=int, default=8, metavar="N", help="how many (default: 8)")
    suggest.add_argument(
        "--costs", action="append", metavar="0=1,1=50", help="of a run by fidelity, to choose that"
    )


def _path(text: str) -> Path:
    """A shell leaves the `~` in `--output=~/m.h5` as it is."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def _attached(arguments: Sequence[str]) -> list[str]:
    """argparse takes -1e+300 and -inf for flags, unless they are joined to their own."""
    joined: list[str] = []
    for word in arguments:
        if joined[-1:] == ["--missing"] and not word.startswith("--"):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _data_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="?", help="a table, an archive of arrays, or a series of meshes"
    )
    for name, meaning in (
        ("parameters", "what changes from run to run"),
        ("coordinates", "where or when it was read ('none' for scalar outputs)"),
        ("values", "what was read"),
        ("inputs", "curves or fields that drive each run"),
        ("input-coordinates", "their points, if not those of the values"),
    ):
        parser.add_argument(f"--{name}", metavar="A,B", help=f"{meaning}: columns, keys or files")
    parser.add_argument(
        "--fidelity", metavar="COLUMN", help="a number per run: the greatest is the one to predict"
    )
    layout = parser.add_argument_group("when the data do not say")
    layout.add_argument("--files", metavar="COLUMN", help="the column that names one file per run")
    layout.add_argument("--columns", metavar="A,B", help="names for a table without a header")
    layout.add_argument("--words", metavar="A,B", help="parameters that are labels, such as 316L")
    layout.add_argument(
        "--fill-down", action="store_true", help="an empty cell repeats the one above, as if merged"
    )
    layout.add_argument("--axes", metavar="A,B", help="of the values, such as points,snapshots")
    layout.add_argument(
        "--stacked", choices=["blocks", "interleaved"], help="how fields share a row"
    )
    for name in ("parameter", "coordinate", "field"):
        layout.add_argument(f"--{name}-names", metavar="A,B")
    layout.add_argument(
        "--missing",
        action="append",
        metavar="MARKER",
        help="of a missing reading: -999, inf, FAILED",
    )
    _text_flags(layout)


def _text_flags(parser: Any) -> None:
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    parser.add_argument("--encoding", help="of text files, such as cp1251")
