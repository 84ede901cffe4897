"""Tensors as one row of numbers, and back."""

import numpy as np
import pytest

from accgossip import InputError
from accgossip.node.values import flatten

pytestmark = pytest.mark.torch


def scaled(x, factor=2):
    flat = flatten(x)
    return flat.restore([factor * flat.read(0, flat.size)])


@pytest.mark.parametrize("name", ["float16", "bfloat16", "float32", "float64", "complex64", "complex128"])
def test_a_tensor_that_needs_gradients_comes_back_in_its_dtype(torch, name):
    x = torch.randn(3, 4, dtype=getattr(torch, name), requires_grad=True).T.conj()
    result = scaled(x)
    assert result.dtype == x.dtype and not result.requires_grad and torch.equal(result, 2 * x)


def test_bfloat16_is_read_as_float32_and_reports_its_own_precision(torch):
    flat = flatten(torch.ones(2, dtype=torch.bfloat16))
    assert flat.read(0, 2).dtype == "f4" and flat.spans(0, 2) == [(0, 2, "bfloat16")]


def test_equally_shaped_tensors_stay_a_list_and_line_up_with_an_array(torch):
    layers = [torch.ones(2), torch.zeros(2)]
    assert [each.tolist() for each in scaled(layers)] == [[2, 2], [0, 0]] and type(scaled(layers)) is list
    assert flatten(layers).layout == flatten(np.ones((2, 2))).layout


def test_a_state_dict_loads_again_and_its_counts_are_rounded(torch):
    model = torch.nn.BatchNorm1d(2)
    model.num_batches_tracked += 7
    result = scaled(model.state_dict(), 1 - 1e-12)
    assert result._metadata == model.state_dict()._metadata
    model.load_state_dict(result)
    assert model.num_batches_tracked == 7
    assert scaled(torch.tensor([1]), 0.5).tolist() == [0.5]


def test_bad_tensors_are_refused_with_their_place(torch):
    for tensor, words in [
        (torch.tensor([0, torch.nan], dtype=torch.bfloat16), r"NaN at \['w'\]\[1\]"),
        (torch.eye(2).to_sparse(), r"\['w'\] is not a dense tensor"),
        (torch.empty(2, device="meta"), r"\['w'\] is not a dense tensor"),
    ]:
        with pytest.raises(InputError, match=words):
            flatten({"w": tensor}).check_finite()
    with pytest.raises(InputError, match="a key of type Tensor"):
        flatten({torch.ones(1): 1.0})


def test_a_tensor_is_read_without_a_copy_and_can_still_be_resized(torch):
    x = torch.ones(2)
    assert flatten(x).read(0, 2).ctypes.data == x.data_ptr()
    assert x.resize_(1000).shape == (1000,)


def test_empty_scalar_boolean_and_expanded_tensors_are_read(torch):
    for x in (torch.ones(0), torch.ones(()), torch.ones(2).bool(), torch.ones(1).expand(3)):
        assert scaled(x).tolist() == (2 * x).tolist()


def test_the_mean_of_integers_needs_no_float64_on_their_device(torch):
    class WithoutFloat64(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            moves = function is torch.Tensor.to and (args[1:] or "device" in kwargs)
            if moves and args[0].dtype == torch.float64:
                raise TypeError("Cannot convert a MPS Tensor to float64 dtype")
            return function(*args, **(kwargs or {}))

    with WithoutFloat64():
        assert scaled(torch.tensor([1]), 0.5).tolist() == [0.5]
        assert scaled(torch.nn.BatchNorm1d(1).state_dict())["num_batches_tracked"].dtype == torch.int64
