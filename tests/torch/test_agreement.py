"""What workers send at the start, in a step, to one that joins, and in `finish`."""

import copy

import pytest

from accgossip import InputError
from tests.torch.test_optimizer import backward, wrap

pytestmark = pytest.mark.torch

FROZEN_BYTES = 4 * 200 * 200


def adapted(torch):
    """A large frozen layer under a small trainable one."""
    return torch.nn.Sequential(torch.nn.Linear(200, 200).requires_grad_(False), torch.nn.Linear(200, 1))


def train(torch, model, optimizer, steps, width=200):
    while optimizer.steps < steps:
        backward(model, optimizer, torch.randn(4, width))
        optimizer.step()


def sgd(torch, model):
    return torch.optim.SGD(model.parameters(), lr=0.01)


def assert_same(torch, models):
    for model in models[1:]:
        torch.testing.assert_close(model.state_dict(), models[0].state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("alike", [True, False])
def test_frozen_weights_travel_only_at_the_start_and_only_if_they_differ(torch, ring, alike):
    models = [adapted(torch) for _ in range(2)]
    if alike:
        models[1][0] = copy.deepcopy(models[0][0])
    frozen = models[0][0].weight.clone()

    def program(k, node):
        optimizer = wrap(sgd(torch, models[k]), node, models[k])
        at_start = node.bytes_sent
        train(torch, models[k], optimizer, 3)
        optimizer.finish()
        return at_start, node.bytes_sent - at_start

    at_start, later = map(max, zip(*ring(2).run(program), strict=True))
    assert (at_start < FROZEN_BYTES / 10) == alike and later < FROZEN_BYTES / 10
    assert torch.equal(models[1][0].weight, frozen)
    assert_same(torch, models)


def test_a_parameter_is_mixed_once_it_is_trainable_and_is_not_stepped_once_it_is_frozen(torch, ring):
    def program(k, node):
        first, late = torch.nn.Parameter(torch.zeros(1)), torch.zeros(1)
        optimizer, seen = wrap(torch.optim.SGD([first, late], lr=1.0, weight_decay=0.5), node), []
        for trainable in (False, True, False):
            optimizer.zero_grad()
            ((first + late.requires_grad_(trainable)) * 4 * k).sum().backward()
            optimizer.step()
            seen.append(late.item())
        return seen

    assert ring(2).run(program) == [[0, -2, -2]] * 2


def test_workers_may_freeze_different_parameters_or_all(torch, ring):
    def program(k, node):
        found = []
        for trainable in ([k == 0, k == 1], [False, False]):
            weights = [torch.zeros(1, requires_grad=each) for each in trainable]
            optimizer = wrap(torch.optim.SGD(weights, lr=1.0), node)
            weights[k].data += 2
            optimizer.step()
            found += [each.item() for each in weights]
        return found

    assert ring(2).run(program) == [[1] * 4] * 2


@pytest.mark.parametrize(("alike", "every"), [(True, 1), (False, 3)])
def test_a_worker_that_joins_gets_the_frozen_weights_that_it_lacks(torch, ring, alike, every):
    job, models, optimizers = ring(2, on_failure="continue"), [adapted(torch) for _ in range(2)], {}

    def first_life(k, node):
        optimizers[k] = wrap(sgd(torch, models[k]), node, models[k], every=every)
        models[k][0].bias.requires_grad_(True)
        train(torch, models[k], optimizers[k], 6)

    def second_life(k, node):
        sent = node.bytes_sent
        if k == 1:
            optimizers[k] = wrap(sgd(torch, models[k]), node, models[k], every=every)
            assert optimizers[k].steps == 6 + every - 1
        train(torch, models[k], optimizers[k], 12)
        return node.bytes_sent - sent

    assert job.run(first_life) == [None, None]
    models[1] = adapted(torch)
    if alike:
        models[1][0].weight.copy_(models[0][0].weight)
    job.start(1)
    job.network.run_for(1)
    by_the_survivor, by_the_joiner = job.run(second_life)
    assert (by_the_survivor < FROZEN_BYTES / 4) == alike and by_the_joiner > 0
    torch.testing.assert_close(models[0].state_dict(), models[1].state_dict())


@pytest.mark.parametrize("on_failure", ["abort", "continue"])
@pytest.mark.parametrize("options", [{}, {"bits": 4, "every": 2, "overlap": True}], ids=str)
def test_finish_gives_one_model_after_unequal_steps_and_training_may_go_on(torch, ring, on_failure, options):
    models = [torch.nn.Sequential(torch.nn.Linear(3, 3), torch.nn.BatchNorm1d(3)) for _ in range(4)]
    states = [[] for _ in models]

    def program(k, node):
        model = models[k]
        model.register_buffer("mask", torch.nn.Transformer.generate_square_subsequent_mask(3))
        optimizer = wrap(sgd(torch, model), node, model, **options)
        for steps in ([5, 0, 8, 30][k], 4):
            train(torch, model, optimizer, optimizer.steps + steps, width=3)
            members = node.last and node.last.members
            optimizer.finish()
            states[k].append(copy.deepcopy(model))
        return members

    for members in ring(4, on_failure=on_failure).run(program):
        assert not isinstance(members, Exception), members
        assert options or len(members) == 3
    assert [len(each) for each in states] == [2] * 4
    for same_time in zip(*states, strict=True):
        assert_same(torch, same_time)
    assert models[3][1].num_batches_tracked == 5 + 4


def test_finish_takes_the_mean_and_leaves_what_cannot_be_averaged(torch, ring):
    def program(k, node):
        model = torch.nn.Module()
        model.w = torch.nn.Parameter(torch.zeros(1))
        model.register_buffer("mask", torch.tensor([-torch.inf, k]))
        model.register_buffer("cache", torch.zeros(k + 1, dtype=torch.int64))
        model.register_buffer("flags", torch.tensor([k == 0]))
        optimizer = wrap(sgd(torch, model), node, model)
        model.w.data += 3 * k
        optimizer.finish()
        return model.w.item(), model.mask[1].item(), len(model.cache), model.flags.item()

    assert ring(3).run(program) == [(3, k, k + 1, True) for k in range(3)]


def test_finish_refuses_a_model_that_is_not_finite(torch, ring):
    def program(k, node):
        model = torch.nn.Linear(1, 1)
        optimizer = wrap(sgd(torch, model), node, model)
        model.bias.data += torch.nan if k else 0
        optimizer.finish()

    for error in ring(2).run(program):
        assert isinstance(error, InputError) and "on '1', the value is NaN at ['bias']" in str(error)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("bits", 4, 8), ("every", 1, 2), ("overlap", True, False), ("gradient_tracking", True, False)],
)
def test_workers_whose_settings_differ_are_told_both(torch, ring, name, first, second):
    def program(k, node):
        wrap(sgd(torch, torch.nn.Linear(1, 1)), node, **{name: second if k else first})

    for error in ring(2).run(program):
        assert isinstance(error, InputError)
        assert f"{name}={first}" in str(error) and f"{name}={second}" in str(error)


def test_models_that_differ_in_shape_are_refused_with_the_place(torch, ring):
    def program(k, node):
        model = torch.nn.Linear(1 + k, 1)
        wrap(sgd(torch, model), node, model)

    for error in ring(2).run(program):
        assert isinstance(error, InputError) and "(1, 2) at ['weight']" in str(error)
