"""How well `inspect --link-delay` predicts the seconds of a real run over emulated 5 ms links."""

from benchmarks.measuring import Row, accgossip, consensus_s, median_ratio, with_intel_lab

SEEDS = 5


def accuracy(topology: str) -> float:
    flags = topology, "--link-delay", 5, "--seed"
    return median_ratio(
        lambda seed: accgossip("inspect", *flags, seed)["predicted_seconds"],
        lambda seed: consensus_s(*flags, seed),
        SEEDS,
    )


def measure() -> list[Row]:
    return [
        (f"seconds, predicted / measured, 5 ms links, {name}", accuracy(topology), "0.75 to 1.25")
        for name, topology in with_intel_lab("cycle:32").items()
    ]
