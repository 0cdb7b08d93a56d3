"""What the tuned recipe tries. A new candidate is one line in `cheap` or in `costly`.

On shared points the GPs predict up to 128 POD coefficients, above the Gavish-Donoho threshold:

- Per mode: a kernel each for modes 1, 2, 3-4, 5-8 and so on. It is Matern 3/2, 5/2 or squared
  exponential, whichever is likeliest.
- Two-scale: one kernel for all modes, with the same choice. It is a broad term plus a finer one.
- Smooth, and rough: one squared exponential, or one Matern 3/2.

Each parameter has its own lengthscale and a warp, which starts where it spreads the runs evenly.
The first two candidates learn it, and add a linear trend. Each group has a term of its own, which
a prediction leaves out. On scattered points, the rough GP gives each run a smooth term for its
offset or drift. Hyperparameters have weak priors, are searched from two starts on at most 250
runs, and are refined on at most 500.

Two more links between GP and network did not pay: training it on the GP's residual, and a latent
for each run's own drift, which helped on made-up drift but hurt on measured tensile tests.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cvae_gprr.fitting.gp.hyperparameters import Form
from cvae_gprr.fitting.gp.joint import JointGP
from cvae_gprr.fitting.gp.levels import forms
from cvae_gprr.fitting.gp.modal import ModalGP
from cvae_gprr.fitting.inputs.local import LocalFitter
from cvae_gprr.fitting.inputs.recurrence import RecurrenceFitter
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import Candidate
from cvae_gprr.fitting.variants import NetworkFitter

GP = ModalGP | JointGP


def cheap(task: Task) -> dict[str, Candidate]:
    """The slowest first. The last is always tried: it shows the bands what is noise."""
    recurrent = task.settings.model == "auto" and RecurrenceFitter.suits(task)
    return {
        **({"recurrence": RecurrenceFitter(task)} if recurrent else {}),
        **forms(task),
        **_gps(task),
    }


def _gps(task: Task) -> dict[str, GP]:
    if not task.data.has_modes:
        return {
            "two-scale GP": JointGP(task, Form([2.5], terms=2)),
            "rough GP": JointGP(task, Form([1.5]), run_term=True),
        }
    return {
        "GP per mode": ModalGP(task, Form(), by_mode=True),
        "two-scale GP": ModalGP(task, Form(terms=2)),
        "smooth GP": ModalGP(task, Form([math.inf], flexible=False)),
        "rough GP": ModalGP(task, Form([1.5], flexible=False)),
    }


def quick(task: Task) -> GP:
    """One that is fair on any data, for choices that come before the others are tried."""
    return (ModalGP if task.data.has_modes else JointGP)(task, Form([2.5]))


def costly(task: Task) -> dict[str, Callable[[np.ndarray], Candidate]]:
    """In turn, each gets the others' out-of-fold prediction, and gives up if it cannot catch it."""
    operator = {"operator": partial(LocalFitter, task)} if task.data.inputs else {}
    return {**operator, "cvae_gprr": partial(NetworkFitter, task, "cvae_gprr")}
