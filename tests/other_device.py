"""A stand-in for a GPU: tensors that hold real numbers, and refuse to meet the processor's as a GPU's do.

torch's fake CUDA tensors cannot take a backward pass without a driver, nor any step that depends on values.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

PLACE = torch.device("meta")  # the one other device that torch always has
_aten = torch.ops.aten
_CROSSING = (_aten.copy_, _aten._to_copy)
_INDEXING = (
    _aten.index,
    _aten.index_put_,
    _aten.index_put,
    _aten._index_put_impl_,
)  # whose indices may be the processor's


class Elsewhere(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        form = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        made = torch.Tensor._make_wrapper_subclass(cls, held.shape, **form, device=PLACE)
        made.held = held
        return made

    @classmethod
    def __torch_dispatch__(cls, operator, types, arguments=(), options=None):
        return _run(operator, arguments, options or {})

    def __getitem__(self, index):
        """torch would make a list into a tensor of PLACE's own kind, which holds nothing."""
        parts = index if isinstance(index, tuple) else (index,)
        return super().__getitem__(tuple(torch.tensor(each) if isinstance(each, list) else each for each in parts))

    def tolist(self):
        return self.held.tolist()

    def __repr__(self):
        return f"Elsewhere({self.held})"


class OtherDevice(TorchDispatchMode):
    """Within it, tensors can be moved to PLACE. It notes the operators that ran there."""

    def __init__(self):
        super().__init__()
        self.ran = set()

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        options = options or {}
        if Elsewhere not in types and options.get("device") != PLACE:
            return operator(*arguments, **options)
        self.ran.add(operator.overloadpacket.__name__)
        return _run(operator, arguments, options)


def unwatched(function):
    """For what torch refuses to do within a mode."""

    def call(*arguments, **options):
        with _disable_current_modes():
            return function(*arguments, **options)

    return call


def _run(operator, arguments, options):
    judged = (arguments[0], arguments[2:]) if operator.overloadpacket in _INDEXING else (arguments, options)
    places = {
        isinstance(each, Elsewhere) for each in tree_leaves(judged) if isinstance(each, torch.Tensor) and each.ndim
    }
    is_indexed_from_there = operator.overloadpacket in _INDEXING and not isinstance(arguments[0], Elsewhere)
    if (len(places) > 1 and operator.overloadpacket not in _CROSSING) or is_indexed_from_there:
        raise AssertionError(f"{operator} was given tensors on two devices")
    stays = (options.get("device") or PLACE) == PLACE
    held, held_options = tree_map(lambda each: each.held if isinstance(each, Elsewhere) else each, (arguments, options))
    assert not any(isinstance(each, torch.Tensor) and each.is_meta for each in tree_leaves(held)), operator
    result = operator(*held, **{**held_options, **({"device": "cpu"} if options.get("device") else {})})
    if not stays:
        return result
    result = tree_map(lambda each: Elsewhere(each) if isinstance(each, torch.Tensor) else each, result)
    return return_and_correct_aliasing(operator, arguments, options, result)
