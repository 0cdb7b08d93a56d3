"""The flags of `optimize`, `propagate` and `loop`. Importing this loads no numerical library."""

from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from pathlib import Path


def add(
    command: Callable[[str, str, str], ArgumentParser],
    others: Mapping[str, ArgumentParser],
    path: Callable[[str], Path],
) -> None:
    """These commands, and the quantities that `sensitivity` and `suggest` among `others` take."""
    optimize = command("optimize", "analysis.optimize", "find the best design that is safe")
    propagate = command("propagate", "analysis.propagate", "find what scatter in the inputs does")
    loop = command("loop", "analysis.loop", "optimise with your solver in the loop")

    def many(sub: ArgumentParser, flag: str, example: str, text: str) -> None:
        sub.add_argument(flag, action="append", metavar=example, help=text)

    for sub, output in ((optimize, "best.csv"), (propagate, "propagated.csv")):
        sub.add_argument("model", type=path)
        text = f"a table, with a .png beside it (default: {output})"
        sub.add_argument("-o", "--output", type=path, default=Path(output), help=text)
        many(sub, "--fixed", "K=2", "parameters to hold")
        sub.add_argument("--inputs", metavar="FILE", help="the curves or fields to hold")
        sub.add_argument("--device", default="auto", help="as for predict")
    for sub in (optimize, loop, others["suggest"]):
        many(sub, "--minimize", "QUANTITY", "such as 'max(u)'; several give a Pareto front")
        many(sub, "--maximize", "QUANTITY", "likewise")
        many(sub, "--subject-to", "COMPARISON", "such as 'max(u) <= 250'; one to a flag")
    for sub in (optimize, loop):
        many(sub, "--bounds", "K=1:4", "ranges, or words such as metal=tin:zinc")
        text = "that the constraints hold together (default: 0.95)"
        sub.add_argument("--confidence", type=float, default=0.95, help=text)
    many(propagate, "--vary", "K=normal(10,1)", "or uniform(LOW,HIGH), or any of SciPy's")
    propagate.add_argument("--samples", type=path, metavar="FILE", help="of the other parameters")
    for sub in (propagate, others["sensitivity"]):
        many(sub, "--of", "QUANTITY", "such as 'max(u)' or 'max(u) > 250'; one to a flag")

    text = "a function such as rod.solve, or a command such as './solve {k} {output}.csv'"
    loop.add_argument("solver", help=text)
    loop.add_argument("--budget", type=int, required=True, metavar="N", help="the most runs")
    loop.add_argument("-o", "--folder", type=path, default=Path("loop"), help="default: loop")
    loop.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at once (default: 1)")
    loop.add_argument("--timeout", type=float, metavar="SECONDS", help="a longer run has failed")
    for name in ("coordinates", "values"):
        loop.add_argument(f"--{name}", metavar="A,B", help="in a command's file, as for fit")
    loop.add_argument("--model", default="gp", help="as for fit (default: gp)")
    for sub in (optimize, propagate, loop):
        sub.add_argument("--seed", type=int, default=0)
