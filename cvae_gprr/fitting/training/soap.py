"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's Shampoo factors.

The packaged versions handle tensors of any order, at a cost per step that rivals the forward and
backward passes of a network this small. This one takes matrices only.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import torch

# A side longer than this keeps the identity as its basis.
LARGEST_SIDE = 256


class Soap(torch.optim.Optimizer):
    """`penalty` adds penalty |w|^2 / 2 to the loss. `clip` caps the norm of the gradient at that
    multiple of its recent mean, so that one bad batch does not swamp the moments."""

    def __init__(
        self,
        weights: Iterable[torch.Tensor],
        *,
        betas: tuple[float, float] = (0.9, 0.95),
        penalty: float = 0.0,
        clip: float = 1.5,
        refresh: int = 20,
    ) -> None:
        defaults = {"betas": betas, "penalty": penalty, "clip": clip, "refresh": refresh}
        super().__init__(weights, {"lr": 0.0, **defaults})

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Torch's own first imports its compiler, which takes seconds."""
        self.param_groups.append(self.defaults | param_group)

    def _prepare_gradients(self, group: dict[str, Any]) -> None:
        weights = group["params"]
        gradients = [weight.grad for weight in weights]
        torch._foreach_add_(gradients, weights, alpha=group["penalty"])
        norm = torch.stack(torch._foreach_norm(gradients)).norm() + 1e-30
        usual = self.state[weights[0]].setdefault("usual_norm", norm.clone())
        allowed = torch.minimum(norm, group["clip"] * usual)
        torch._foreach_mul_(gradients, allowed / norm)
        usual.lerp_(allowed, 0.05)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            self._prepare_gradients(group)
            beta1, beta2 = group["betas"]
            states = [self.state[weight] for weight in group["params"]]
            weights = list(map(_as_matrix, group["params"]))
            gradients = [_as_matrix(weight.grad) for weight in group["params"]]
            for gradient, state in zip(gradients, states, strict=True):
                if "count" not in state:
                    state |= _initial_state(gradient)
                count = state["count"] = state["count"] + 1
            _update_factors(gradients, states, beta2)
            if count % group["refresh"] == 0 or count in (1, 2, 4, 8):
                _refresh_bases(states)
            rotated = _rotate(gradients, states)
            first, second = ([state[key] for state in states] for key in ("first", "second"))
            torch._foreach_lerp_(first, rotated, 1 - beta1)
            torch._foreach_lerp_(second, torch._foreach_mul(rotated, rotated), 1 - beta2)
            roots = torch._foreach_sqrt(second)
            torch._foreach_add_(roots, 1e-12)
            updates = _rotate(torch._foreach_div(first, roots), states, back=True)
            rate = group["lr"] * (1 - beta2**count) ** 0.5 / (1 - beta1**count)
            torch._foreach_sub_(weights, updates, alpha=rate)


def _as_matrix(tensor: torch.Tensor) -> torch.Tensor:
    return tensor if tensor.ndim == 2 else tensor.view(1, -1)


def _initial_state(gradient: torch.Tensor) -> dict[str, Any]:
    state = {"count": 0, "first": torch.zeros_like(gradient), "second": torch.zeros_like(gradient)}
    for side, size in zip(("left", "right"), gradient.shape, strict=True):
        if 1 < size <= LARGEST_SIDE:
            state[side] = gradient.new_zeros(size, size)
            state[f"{side}_basis"] = torch.eye(size, dtype=gradient.dtype, device=gradient.device)
    return state


def _products(pairs: Sequence[tuple[torch.Tensor, torch.Tensor]]) -> list[torch.Tensor]:
    """In one call where torch has it: threads that train at once wait for each other per call."""
    if pairs and pairs[0][0].is_cpu and hasattr(torch, "_foreach_mm"):
        return list(torch._foreach_mm(*map(list, zip(*pairs, strict=True))))
    return [a @ b for a, b in pairs]


def _update_factors(
    gradients: Sequence[torch.Tensor], states: list[dict[str, Any]], beta: float
) -> None:
    factors, pairs = [], []
    for gradient, state in zip(gradients, states, strict=True):
        pair = gradient, gradient.T
        for side, order in (("left", pair), ("right", pair[::-1])):
            if side in state:
                factors.append(state[side])
                pairs.append(order)
    if factors:
        torch._foreach_lerp_(factors, _products(pairs), 1 - beta)


def _rotate(
    matrices: Sequence[torch.Tensor], states: list[dict[str, Any]], *, back: bool = False
) -> list[torch.Tensor]:
    """Into the eigenbases, or `back` out of them."""
    rotated = list(matrices)
    for key, left in (("left_basis", True), ("right_basis", False)):
        bases = {i: s[key] if left == back else s[key].T for i, s in enumerate(states) if key in s}
        pairs = [(b, rotated[i]) if left else (rotated[i], b) for i, b in bases.items()]
        for i, product in zip(bases, _products(pairs), strict=True):
            rotated[i] = product
    return rotated


def _refresh_bases(states: list[dict[str, Any]]) -> None:
    """Take new eigenbases, and carry both moments over to them.

    MPS has no eigh and CUDA's is slower at this size, so all factors go to the CPU in one copy.
    """
    sides = [(state, side) for state in states for side in ("left", "right") if side in state]
    if not sides:
        return
    shapes = [state[side].shape for state, side in sides]
    packed = torch.cat([state[side].ravel() for state, side in sides])
    sizes = [shape.numel() for shape in shapes]
    factors = packed.cpu().double().nan_to_num(0.0, 0.0, 0.0).split(sizes)
    bases = [torch.linalg.eigh(x.view(s))[1].ravel() for x, s in zip(factors, shapes, strict=True)]
    returned = torch.cat(bases).to(packed.dtype).to(packed.device).split(sizes)
    for (state, side), flat in zip(sides, returned, strict=True):
        basis = flat.view_as(state[side]).clone()
        turn, state[f"{side}_basis"] = basis.T @ state[f"{side}_basis"], basis
        for key, mixing in (("first", turn), ("second", turn.square())):
            state[key] = mixing @ state[key] if side == "left" else state[key] @ mixing.T
