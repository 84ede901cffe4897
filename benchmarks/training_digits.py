"""scikit-learn's handwritten digits, shared out among workers."""

from typing import Any, NamedTuple

import numpy as np


class Digits(NamedTuple):
    """1,347 images of 64 pixels to train on, and 450 for the test, as NumPy arrays."""

    images: Any
    labels: Any
    test_images: Any
    test_labels: Any

    def shard(self, rank: int, workers: int, by_label: bool = True) -> Any:
        """The numbers of one worker's images. Sorted by label, a shard holds one to three of the labels."""
        order = np.argsort(self.labels, kind="stable") if by_label else np.arange(len(self.labels))
        return np.array_split(order, workers)[rank]


def load() -> Digits:
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    images, labels = load_digits(return_X_y=True)
    x, test_x, y, test_y = train_test_split(images.astype("f4") / 16, labels, random_state=0, stratify=labels)
    return Digits(x, y, test_x, test_y)
