"""`GossipOptimizer`, with real nodes in threads."""

import copy
import io
import warnings

import pytest

import accgossip
from accgossip import InputError, Node
from tests.node.mix.test_sockets import together

pytestmark = pytest.mark.torch


def wrap(*arguments, **options):
    return accgossip.torch.GossipOptimizer(*arguments, timeout=60, **options)


def backward(model, optimizer, x):
    optimizer.zero_grad()
    loss = model(x).square().mean()
    loss.backward()
    return loss


@pytest.fixture
def alone():
    with Node("alone", "127.0.0.1:0", {}) as node:
        yield node


def test_two_workers_equal_one_process_with_both_batches(torch):
    models, data = [torch.nn.Linear(3, 2) for _ in range(2)], torch.randn(5, 2, 4, 3)
    single = copy.deepcopy(models[0])

    def train(model, optimizer, batches):
        scheduler = torch.optim.lr_scheduler.StepLR(optimizer, 2, 0.5)
        for batch in batches:
            backward(model, optimizer, batch)
            optimizer.step()
            scheduler.step()

    def sgd(model):
        return torch.optim.SGD(model.parameters(), lr=0.1, momentum=0.9)

    with warnings.catch_warnings(action="error", category=UserWarning):
        together(2, lambda k, node: train(models[k], wrap(sgd(models[k]), node), data[:, k]))
    train(single, sgd(single), data)
    for model in models:
        torch.testing.assert_close(model.state_dict(), single.state_dict())


def test_buffers_are_mixed_and_variances_stay_positive(torch):
    def program(place, node):
        model = torch.nn.BatchNorm1d(1)
        model.register_buffer("mask", torch.tensor([-torch.inf]))
        optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.1), node, model)
        model.running_mean += place
        model.running_var.fill_(1e-3 if place else 100)
        least = []
        for _ in range(40):
            optimizer.step()
            least.append(model.running_var.item())
        return model.running_mean.item(), min(least)

    for mean, least in together(6, program):
        assert mean == pytest.approx(2.5, abs=1e-2) and least > 0


def test_a_worker_whose_scaler_skips_a_step_still_mixes(torch):
    def program(place, node):
        weight = torch.nn.Parameter(torch.zeros(1))
        optimizer, scaler = wrap(torch.optim.SGD([weight], lr=1.0), node), torch.amp.GradScaler("cpu")
        scaler.scale((weight * (torch.inf if place else 2.0)).sum()).backward()
        scaler.step(optimizer)
        scaler.update()
        return weight.item(), optimizer.steps

    assert together(2, program) == [(-1, 1)] * 2


def test_a_nan_is_named_and_reaches_no_other_model(torch):
    def program(place, node):
        model = torch.nn.Linear(1, 1)
        optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.1), node, model)
        model.bias.grad = torch.tensor([torch.nan if place else 1.0])
        with pytest.raises(InputError, match=r"on '1', the value is NaN at \['bias'\]"):
            optimizer.step()
        return model.bias.isfinite().item()

    assert together(2, program) == [True, False]


def test_a_checkpoint_is_that_of_the_plain_optimizer(torch, alone):
    model, x = torch.nn.Linear(2, 1), torch.randn(4, 2)
    optimizer = wrap(torch.optim.Adam(model.parameters(), lr=0.3), alone)
    backward(model, optimizer, x)
    optimizer.step()
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    plain, second = torch.optim.Adam(model.parameters()), wrap(torch.optim.Adam(model.parameters()), alone)
    for each in (plain, second):
        each.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
        assert each.param_groups[0]["lr"] == 0.3 and each.state[model.bias]["step"] == 1
    with pytest.raises(TypeError, match="state_dict"):
        torch.save(optimizer, io.BytesIO())


def test_closures_and_hooks(torch, alone):
    model, x, calls = torch.nn.Linear(2, 1), torch.randn(4, 2), []
    optimizer = wrap(torch.optim.LBFGS(model.parameters()), alone)
    optimizer.register_step_post_hook(lambda *_: calls.append(1))
    assert optimizer.step(lambda: backward(model, optimizer, x)) > 100 * model(x).square().mean()
    assert calls == [1]


def test_a_second_optimizer_on_the_same_nodes(torch):
    def program(place, node):
        weight = torch.nn.Parameter(torch.zeros(1))
        wrap(torch.optim.SGD([weight], lr=1.0), node).step()
        weight.grad = torch.tensor([4.0 * place])
        wrap(torch.optim.SGD([weight], lr=1.0), node).step()
        return weight.item()

    assert together(2, program) == [-2, -2]


def test_a_new_model_starts_alike_and_the_earlier_optimizer_may_not_step(torch):
    def program(place, node):
        models = [torch.nn.Linear(2, 2) for _ in range(2)]
        models[1].bias.requires_grad_(False)
        first, second = (wrap(torch.optim.SGD([model.weight], lr=1.0), node, model) for model in models)
        with pytest.raises(InputError, match="a Node of its own"):
            first.step()
        state = copy.deepcopy(models[1].state_dict())
        second.step()
        return state

    torch.testing.assert_close(*together(2, program), rtol=0, atol=0)


def test_bad_arguments(torch, alone):
    model = torch.nn.Linear(1, 1)
    with pytest.raises(InputError, match="not Linear"):
        wrap(model, alone)
    lazy = torch.nn.LazyBatchNorm1d()
    with pytest.raises(InputError, match="lazy layers"):
        wrap(torch.optim.SGD(lazy.parameters(), lr=0.1), alone, lazy)
    with pytest.raises(InputError, match="node must be"):
        wrap(torch.optim.SGD(model.parameters(), lr=0.1), model)
