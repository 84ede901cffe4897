"""What acc2 gains over pairwise, by the clock."""

from benchmarks.measuring import Row, consensus_s, median_ratio


def measure() -> list[Row]:
    gain = median_ratio(
        lambda seed: consensus_s("cycle:64", "--seed", seed, "--method", "pairwise"),
        lambda seed: consensus_s("cycle:64", "--seed", seed),
        repeats=3,
    )
    return [("seconds, pairwise / acc2, cycle:64", gain, "≥ 6")]
