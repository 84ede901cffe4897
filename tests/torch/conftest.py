"""These tests import torch inside their bodies, so that collecting them needs none and costs nothing."""

import pytest


@pytest.fixture
def torch():
    import torch

    torch.set_num_threads(1)
    return torch
