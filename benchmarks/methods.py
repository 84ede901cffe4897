"""What windows gain over lockstep, and acc2 over pairwise, by the clock."""

from benchmarks.measuring import Row, consensus_s, median_ratio


def measure() -> list[Row]:
    window = median_ratio(
        lambda seed: consensus_s("cycle:32", "--seed", seed, "--window", 1),
        lambda seed: consensus_s("cycle:32", "--seed", seed),
        repeats=3,
    )
    method = median_ratio(
        lambda seed: consensus_s("cycle:64", "--seed", seed, "--method", "pairwise"),
        lambda seed: consensus_s("cycle:64", "--seed", seed),
        repeats=3,
    )
    return [
        ("seconds, lockstep / default window, cycle:32", window, "≥ 10"),
        ("seconds, pairwise / acc2, cycle:64", method, "≥ 6"),
    ]
