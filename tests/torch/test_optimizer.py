"""`GossipOptimizer`, with real nodes in threads."""

import copy
import gc
import io
import warnings
import weakref

import pytest

import accgossip
from accgossip import GossipWarning, InputError, NetworkError, Node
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
    with pytest.warns(GossipWarning, match="does not track gradients for LBFGS"):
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


def test_alone_it_takes_exactly_the_steps_of_the_plain_optimizer(torch, alone):
    models, x = [model := torch.nn.Linear(2, 1), copy.deepcopy(model)], torch.randn(4, 2)
    optimizers = [torch.optim.AdamW(each.parameters()) for each in models]
    optimizers[0] = wrap(optimizers[0], alone, bits=4, overlap=True)
    for model, optimizer in [*zip(models, optimizers, strict=True)] * 8:
        backward(model, optimizer, x)
        optimizer.step()
    assert torch.equal(models[0].weight, models[1].weight)


def test_a_step_with_overlap_waits_for_no_neighbour_and_keeps_what_the_program_changes(torch, ring):
    job = ring(2)

    def program(k, node):
        weight = torch.nn.Parameter(torch.zeros(1))
        optimizer = wrap(torch.optim.SGD([weight], lr=1.0), node, every=2, overlap=True)
        job.sleep(5 * k)
        weight.data += 4 * k
        began_at = job.network.now
        optimizer.step()
        optimizer.step()
        waited_s = job.network.now - began_at
        weight.data += 10 * k
        optimizer.step()
        return waited_s, weight.item()

    assert job.run(program) == [(0, 2), (0, 12)]


def test_a_metric_may_be_averaged_while_a_mix_is_running(torch):
    def program(place, node):
        optimizer = wrap(torch.optim.SGD([torch.nn.Parameter(torch.zeros(9999))], lr=1.0), node, overlap=True)
        return [optimizer.step() or node.average(place) for _ in range(5)]

    assert together(3, program) == [pytest.approx([1] * 5)] * 3


def test_gradients_have_their_size_after_a_mix_that_failed_under_a_scaler(torch, ring):
    def program(k, node):
        weight, scaler = torch.nn.Parameter(torch.zeros(1)), torch.amp.GradScaler("cpu")
        optimizer = wrap(torch.optim.SGD([weight], lr=1.0), node)
        for _ in range(0 if k else 3):
            optimizer.zero_grad()
            scaler.scale(weight.sum()).backward()
            with pytest.raises(NetworkError, match="waited 60 s for '1'"):
                scaler.step(optimizer)
            scaler.update()
        return weight.item()

    assert ring(2).run(program, within_s=300) == [-3, 0]


def test_a_distributed_checkpoint_takes_no_step_but_a_warm_up_from_zero_does(torch, alone):
    from torch.distributed.checkpoint.state_dict import get_state_dict

    model = torch.nn.Linear(2, 1)
    optimizer = wrap(torch.optim.Adam(model.parameters()), alone, model)
    assert "exp_avg" in get_state_dict(model, optimizer)[1]["state"]["bias"] and optimizer.steps == 0
    optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.0), alone, model)
    backward(model, optimizer, torch.randn(4, 2))
    optimizer.step()
    assert optimizer.steps == 1


def test_buffers_inside_a_wrapper_are_mixed_and_those_that_cannot_be_written_stay(torch, ring):
    from torch.distributed.algorithms._checkpoint.checkpoint_wrapper import checkpoint_wrapper

    class WithoutFloat64(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            assert getattr(result, "dtype", None) != torch.float64
            return result

    def program(k, node):
        model = torch.nn.Sequential(checkpoint_wrapper(norm := torch.nn.BatchNorm1d(1)))
        model.register_buffer("sparse", torch.eye(2).to_sparse() * k)
        model.register_buffer("expanded", torch.tensor(float(k)).expand(2))
        model.register_buffer("unsaved", torch.tensor(float(k)), persistent=False)
        with WithoutFloat64():
            optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.1), node, model)
            norm.running_mean.fill_(10 * k)
            optimizer.step()
            mean = norm.running_mean.item()
            optimizer.finish()
        return mean, model.sparse[0, 0].item(), model.expanded[0].item(), model.unsaved.item()

    assert ring(2).run(program) == [(5, 0, 0, 0), (5, 1, 1, 1)]


def test_a_node_that_was_trained_with_still_closes_when_it_is_dropped(torch):
    node = Node("alone", "127.0.0.1:0", {})
    wrap(torch.optim.SGD(torch.nn.Linear(1, 1).parameters(), lr=0.1), node).step()
    dropped, node = weakref.ref(node), None
    gc.collect()
    assert dropped() is None


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, "no") for name in ("gradient_tracking", "overlap", "momentum")],
        *[("bits", 2), ("bits", True), ("every", 0), ("every", 1.5), ("rounds", 0)],
    ],
)
def test_a_bad_setting_is_named(torch, alone, name, value):
    with pytest.raises(InputError, match=f"{name} must be"):
        wrap(torch.optim.SGD(torch.nn.Linear(1, 1).parameters(), lr=0.1), alone, **{name: value})


def test_bad_arguments(torch, alone):
    model = torch.nn.Linear(1, 1)
    with pytest.raises(InputError, match="not Linear"):
        wrap(model, alone)
    lazy = torch.nn.LazyBatchNorm1d()
    with pytest.raises(InputError, match="lazy layers"):
        wrap(torch.optim.SGD(lazy.parameters(), lr=0.1), alone, lazy)
    with pytest.raises(InputError, match="node must be"):
        wrap(torch.optim.SGD(model.parameters(), lr=0.1), model)
