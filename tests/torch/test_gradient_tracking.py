"""Workers on the fake network, each with the loss ½(w − target)². Together they must find the mean target."""

import numpy as np
import pytest

from accgossip import GossipWarning, InputError, NetworkError
from tests.torch.test_optimizer import wrap

pytestmark = pytest.mark.torch

TARGETS = [0.0, 1.0, -1.0, 12.0]
"""Their mean is 3. Workers that rescale their own gradients settle near the median."""


class Worker:
    def __init__(self, torch, node, target, kind="Adam", rate=0.1, dtype=None, **options):
        self.w, self.target = torch.nn.Parameter(torch.zeros(2, dtype=dtype)), target
        self.optimizer = wrap(getattr(torch.optim, kind)([self.w], lr=rate), node, **options)

    def backward(self):
        self.optimizer.zero_grad()
        loss = (self.w - self.target).square().sum() / 2
        loss.backward()
        return loss

    def train(self, steps):
        while self.optimizer.steps < steps:
            self.backward()
            self.optimizer.step()
        return self.w[0].item()


@pytest.mark.parametrize(
    "options", [{}, {"bits": 4, "overlap": True}, {"bits": 8, "every": 4, "overlap": True}], ids=str
)
def test_adam_finds_the_optimum_of_all_the_data(torch, ring, options):
    found = ring(4).run(lambda k, node: Worker(torch, node, TARGETS[k], **options).train(250))
    assert found == pytest.approx([3] * 4, abs=0.02)


def test_without_tracking_adam_settles_elsewhere(torch, ring):
    found = ring(4).run(lambda k, node: Worker(torch, node, TARGETS[k], gradient_tracking=False).train(150))
    assert max(found) < 1.5


@pytest.mark.parametrize("every", [1, 3, 8])
def test_the_steps_are_those_of_the_rule_in_dense_form(torch, ring, every):
    def program(k, node):
        return Worker(torch, node, TARGETS[k], "SGD", dtype=torch.float64, every=every).train(24)

    def pairs(*links):
        return np.eye(4) - sum(np.outer(*[np.eye(4)[i] - np.eye(4)[j]] * 2) for i, j in links) / 2

    mix = pairs((0, 3), (1, 2)) @ pairs((0, 1), (2, 3))
    w, mean, correction = np.zeros((3, 4))
    for step in range(every, 25, every):
        gradients = []
        for _ in range(every):
            gradients.append(w - TARGETS)
            w = w - 0.1 * (gradients[-1] + correction)
        mean += (np.mean(gradients, axis=0) - mean) * every / min(step, max(10, 2 * every))
        w, correction = mix @ w, mix @ (mean + correction) - mean
    assert ring(4).run(program) == pytest.approx(w, abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"bits": 4, "every": 2, "overlap": True}], ids=str)
def test_the_optimum_follows_a_worker_that_dies_and_one_that_joins(torch, ring, options):
    job, workers = ring(4, on_failure="continue", failure_timeout=1), {}

    def train(steps, places):
        def program(k, node):
            if k not in workers:
                workers[k] = Worker(torch, node, targets[k], "SGD", 0.2, **options)
            return workers[k].train(steps)

        return job.run(program, places)

    targets = list(TARGETS)
    assert train(60, range(4)) == pytest.approx([3] * 4, abs=0.05)
    job.crash(3)
    assert train(160, range(3)) == pytest.approx([0] * 3, abs=0.01)
    del workers[3]
    targets[3] = -8.0
    job.start(3)
    job.network.run_for(1)
    assert train(260, range(4)) == pytest.approx([-2] * 4, abs=0.01)


def test_momentum_speeds_up_the_corrections_and_leaves_no_bias_when_a_worker_dies(torch, ring):
    job, workers = ring(12, on_failure="continue", failure_timeout=1), {}

    def train(steps, places):
        def program(k, node):
            if k not in workers:
                workers[k] = Worker(torch, node, float(k), "SGD", 0.05, every=4)
            return workers[k].train(steps)

        return job.run(program, places)

    assert train(80, range(12)) == pytest.approx([5.5] * 12, abs=0.15)
    job.crash(11)
    job.network.run_for(10)
    found = train(280, range(11))
    assert np.mean(found) == pytest.approx(5, abs=0.01)
    assert found == pytest.approx([5] * 11, abs=0.15)  # Without the gradients' momentum, 0.35 is left.


def test_those_who_train_on_after_another_has_finished_follow_their_own_data(torch, ring):
    def program(k, node):
        worker = Worker(torch, node, TARGETS[k], "SGD", 0.2)
        found = worker.train(40 if k == 3 else 120)
        worker.optimizer.finish()
        return found

    assert ring(4).run(program) == pytest.approx([0, 0, 0, 3], abs=0.1)


@pytest.mark.parametrize("overlap", [False, True])
def test_mixes_that_time_out_leave_no_bias(torch, ring, overlap):
    job, failures = ring(4), []

    def program(k, node):
        worker = Worker(torch, node, TARGETS[k], "SGD", 0.2, overlap=overlap)
        worker.train(5)
        job.sleep(70 if k == 3 else 0)
        while worker.optimizer.steps < 100:
            try:
                worker.train(100)
            except NetworkError:
                failures.append(k)
        return worker.w[0].item()

    assert job.run(program, within_s=500) == pytest.approx([3] * 4, abs=1e-3) and failures


def test_training_goes_on_rightly_after_a_gradient_that_is_not_finite(torch, ring):
    def program(k, node):
        worker = Worker(torch, node, TARGETS[k], "SGD", 0.2)
        before = worker.train(5)
        if k == 3:
            worker.w.grad.fill_(torch.nan)
            with pytest.raises(InputError, match="NaN at"):
                worker.optimizer.step()
            worker.w.data.fill_(before)
        return worker.train(100)

    assert ring(4, on_failure="continue").run(program) == pytest.approx([3] * 4, abs=1e-3)


def test_one_worker_may_wrap_another_optimizer_around_its_parameters(torch, ring):
    def program(k, node):
        worker = Worker(torch, node, TARGETS[k], "SGD", 0.2)
        worker.train(20)
        if k == 3:
            worker.optimizer = wrap(torch.optim.SGD([worker.w], lr=0.1), node)
        return worker.train(100)

    assert ring(4).run(program) == pytest.approx([3] * 4, abs=1e-3)


def test_a_closure_a_scaler_and_accumulation_change_nothing(torch, ring):
    def by_closure(worker):
        worker.optimizer.step(worker.backward)

    def in_two_scaled_halves(worker):
        scaler = torch.amp.GradScaler("cpu")
        worker.optimizer.zero_grad()
        for _ in range(2):
            scaler.scale((worker.w - worker.target).square().sum() / 4).backward()
        scaler.step(worker.optimizer)

    def program(k, node):
        found = [Worker(torch, node, TARGETS[k]).train(10)]
        for step in (by_closure, in_two_scaled_halves):
            worker = Worker(torch, node, TARGETS[k])
            for _ in range(10):
                step(worker)
            found.append(worker.w[0].item())
        return found

    for plain, *others in ring(4).run(program):
        assert others == pytest.approx([plain] * 2, abs=1e-6)


def test_a_hook_clips_the_corrected_gradient_and_the_program_gets_its_own_back(torch, ring):
    def program(k, node):
        worker = Worker(torch, node, TARGETS[k], "SGD", 0.2)

        def clip(*_):
            torch.nn.utils.clip_grad_norm_(worker.w, 1.0)

        worker.optimizer.register_step_pre_hook(clip)
        return worker.train(100), worker.w.grad[0].item() + TARGETS[k]

    np.testing.assert_allclose(ring(4).run(program), 3, atol=1e-3)


def test_a_parameter_that_only_some_workers_use_finds_their_optimum(torch, ring):
    def program(k, node):
        used, unused = (torch.nn.Parameter(torch.ones(1)) for _ in range(2))
        optimizer = wrap(torch.optim.SGD([used, unused], lr=0.2, weight_decay=0.5), node)
        for _ in range(80):
            used.grad = None if k else used.detach() - 12
            optimizer.step()
        return used.item(), unused.item()

    # (w − 12)/4 + w/2 = 0. As in one process, the decay spares a parameter that has no gradient at all.
    np.testing.assert_allclose(ring(4).run(program), [(4, 1)] * 4, atol=1e-3)


def test_sparse_gradients_are_mixed_and_reported_once(torch, ring):
    def program(k, node):
        table = torch.nn.Embedding.from_pretrained(torch.zeros(2, 2), freeze=False, sparse=True)
        optimizer = wrap(torch.optim.SGD(table.parameters(), lr=1.0), node, table)
        for _ in range(3):
            optimizer.zero_grad()
            table(torch.tensor(k)).sum().backward()
            optimizer.step()
        return table.weight.tolist()

    with pytest.warns(GossipWarning, match="sparse gradients, such as that of 'weight'") as told:
        assert ring(2).run(program) == [[[-1.5] * 2] * 2] * 2
    assert len(told) == 2


@pytest.mark.parametrize("options", [{}, {"bits": 4}, {"overlap": True}], ids=str)
def test_bfloat16_keeps_the_sum_of_the_local_steps(torch, ring, options):
    def program(k, node):
        w = torch.nn.Parameter(torch.linspace(1.25, 1.75, 500).bfloat16())
        optimizer = wrap(torch.optim.SGD([w], lr=2**-7), node, gradient_tracking=False, **options)
        for _ in range(20):  # One unit in the last place, of which a mix leaves each worker a quarter.
            w.grad = torch.full_like(w, k == 0)
            optimizer.step()
        return w.double().mean().item() - 1.5

    assert sum(ring(4).run(program)) == pytest.approx(-20 * 2**-7, rel=0.05)


def test_four_bits_stay_accurate_at_the_small_steps_of_fine_tuning(torch, ring):
    start, targets = torch.randn(200), 1e-3 * torch.randn(4, 200)

    def program(k, node):
        w = torch.nn.Parameter(start.clone())
        optimizer = wrap(torch.optim.SGD([w], lr=0.1), node, bits=4)
        for _ in range(100):
            w.grad = w.detach() - start - targets[k]
            optimizer.step()
        return (w - start - targets.mean(0)).abs().max().item()

    assert max(ring(4).run(program)) < 1e-5
