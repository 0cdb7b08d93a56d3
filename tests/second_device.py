"""An imitation GPU. Its tensors say `meta`, hold numbers on the CPU, and obey a GPU's rules.

It refuses mixed devices, a generator of the wrong device and, as MPS, float64. It counts what would
make a GPU wait. It cannot see a kernel's bugs or its speed.
"""

import sys
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

from cvae_gprr.core import devices

DEVICE, CPU = torch.device("meta"), torch.device("cpu")
aten, Generator = torch.ops.aten, torch.Generator
COPIES = {aten._to_copy, aten.copy_}
READS = {aten._local_scalar_dense, aten.nonzero, aten.equal, aten.masked_select}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_meta = False  # Or torch would take it for a tensor without numbers.

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
        )
        self.held = held
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError("A tensor of the second device was used outside its block or thread.")

    @property
    def data(self):
        return self.detach()

    @data.setter
    def data(self, value):
        """How a module changes the type of its weights."""
        torch.Tensor.data.__set__(self, value)
        self.held = value.held

    def tolist(self):
        return self.cpu().tolist()

    def __repr__(self):
        return f"OnDevice({self.held})"

    def __deepcopy__(self, memo):
        copy = OnDevice(self.held.clone()).requires_grad_(self.requires_grad)
        vars(copy).update(vars(self) | {"held": copy.held})
        return memo.setdefault(id(self), copy)


@dataclass
class Gpu:
    float64: bool
    operations: int = 0
    waits: Counter = field(default_factory=Counter)
    """Copies in either direction, and reads of a value."""
    generators: dict = field(default_factory=dict)

    def run(self, func, args, kwargs):
        tensors = list(_tensors([*args, *kwargs.values()]))
        here = [tensor for tensor in tensors if isinstance(tensor, OnDevice)]
        target, generator = kwargs.get("device"), kwargs.get("generator")
        involved = bool(here) or target == DEVICE
        if generator is not None and involved != (generator._cdata in self.generators):
            raise RuntimeError(f"{func}: the generator is on another device")
        if not involved:
            return func(*args, **kwargs)

        self.operations += 1
        operator = func.overloadpacket
        if operator is aten.copy_:
            target = args[0].device
        self._check(operator, args, tensors, target)
        plain, options = tree_map_only(OnDevice, lambda tensor: tensor.held, (args, kwargs))
        result = func(*plain, **options | ({"device": CPU} if "device" in options else {}))
        if target == CPU:
            return result
        same = {id(tensor.held): tensor for tensor in here}  # What was changed in place.

        def wrap(held):
            if held.dtype == torch.float64 and not self.float64:
                raise TypeError(f"{func}: MPS has no float64")
            return same[id(held)] if id(held) in same else OnDevice(held)

        return tree_map_only(torch.Tensor, wrap, result)

    def _check(self, operator, args, tensors, target):
        if operator in COPIES:
            source = args[operator is aten.copy_]
            if target is not None and source.device != target:
                self.waits["to the device" if target == DEVICE else "to the host"] += 1
            return
        if operator in INDEXING:
            indices, tensors = list(_tensors(args[1])), list(_tensors([args[0], *args[2:]]))
            self.waits["to the device"] += sum(index.is_cpu for index in indices)
            self.waits["read"] += any(index.dtype == torch.bool for index in indices)
        self.waits["read"] += operator in READS
        if target is None and any(tensor.is_cpu and tensor.dim() for tensor in tensors):
            raise RuntimeError(f"{operator}: tensors on two devices")


def _tensors(items):
    for item in items:
        if isinstance(item, torch.Tensor):
            yield item
        elif isinstance(item, list | tuple):
            yield from _tensors(item)


class Operations(TorchDispatchMode):
    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return self.gpu.run(func, args, kwargs or {})


class Constructors(TorchFunctionMode):
    """These fill their tensor without an operation that `Operations` would see."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return func(*args, **kwargs | {"device": CPU}).to(DEVICE)
        if func is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            return torch.tensor(args[1], **{"dtype": args[0].dtype} | kwargs).to(DEVICE)
        return func(*args, **kwargs)


@contextmanager
def second_device(kind):
    """Inside, `device=kind` selects the imitation of `cuda` or `mps`. Import the callers first."""
    gpu = Gpu(float64=devices.has_float64(torch.device(kind)))

    class AnyGenerator(Generator):
        device = DEVICE

        def __new__(cls, device="cpu"):
            if torch.device(device) != DEVICE:
                return Generator(device)
            generator = super().__new__(cls)
            return gpu.generators.setdefault(generator._cdata, generator)

    resolve, has_float64 = devices.resolve_device, devices.has_float64
    stand_ins = {
        resolve: lambda name: DEVICE if name == kind else resolve(name),
        has_float64: lambda device: gpu.float64 if device == DEVICE else has_float64(device),
    }
    modules = [module for name, module in sys.modules.items() if name.startswith("cvae_gprr.")]
    with ExitStack() as stack:
        for original, stand_in in stand_ins.items():
            for module in modules:
                if vars(module).get(original.__name__) is original:
                    stack.enter_context(patch.object(module, original.__name__, stand_in))
        for manager in (
            patch.object(torch, "Generator", AnyGenerator),
            patch.object(OnDevice, "is_cuda", kind == "cuda"),
            patch("torch.optim.adam._device_dtype_check_for_fused", lambda *_, **__: None),
            Operations(gpu),
            Constructors(),
        ):
            stack.enter_context(manager)
        yield gpu
