"""Whether the speed of lockstep (`--window 1`) holds up as the network grows."""

from statistics import median

from benchmarks.measuring import Row, consensus_s

TICKS, REPEATS = 1024, 3
SMALL, LARGE = "cycle:8", "cycle:128"


def ticks_a_second(topology: str, seed: int) -> float:
    return TICKS / consensus_s(topology, "--window", 1, "--ticks", TICKS, "--seed", seed)


def measure() -> list[Row]:
    pairs = [(ticks_a_second(LARGE, seed), ticks_a_second(SMALL, seed)) for seed in range(REPEATS)]
    return [
        (f"ticks/s in lockstep, {LARGE} / {SMALL}", median(large / small for large, small in pairs), "≥ 0.5"),
        (f"  ticks/s in lockstep, {SMALL}", median(small for _, small in pairs), ""),
    ]
