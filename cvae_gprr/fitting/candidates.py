"""What the tuned recipe tries. A new candidate is one line in `cheap` or in `costly`."""

import math

import numpy as np

from cvae_gprr.fitting.gp.hyperparameters import Form
from cvae_gprr.fitting.gp.joint import JointGP
from cvae_gprr.fitting.gp.modal import ModalGP
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import Candidate
from cvae_gprr.fitting.variants import NetworkFitter

GP = ModalGP | JointGP


def cheap(task: Task) -> dict[str, GP]:
    """The slowest first. The last is always tried: it shows the bands what is noise."""
    if not task.data.shared_points:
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
    return (ModalGP if task.data.shared_points else JointGP)(task, Form([2.5]))


def costly(task: Task, rival: np.ndarray) -> dict[str, Candidate]:
    """Those that give up if they cannot catch `rival`, the cheap ones' out-of-fold prediction."""
    return {"cvae_gprr": NetworkFitter(task, "cvae_gprr", rival)}
