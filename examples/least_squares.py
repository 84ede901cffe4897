"""Five sensors fit one linear model, and none shows its readings to another. The data is synthetic.

Each sensor has its own rows X and readings y. The least-squares fit to all rows solves
(Σ XᵀX) w = Σ Xᵀy, and dividing both sums by the number of sensors changes nothing. So one average
is enough.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import accgossip

SENSORS = 5


def readings(sensor: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(sensor)
    x = np.column_stack([np.ones(40), random.normal(sensor, 1, (40, 2))])
    return x, x @ [18.0, 0.5, -1.2] + random.normal(0, 0.1, 40)


def fit(sensor: int, addresses: list[str]) -> np.ndarray:
    """The whole program of one sensor. It talks to the sensors before and after it in a line."""
    x, y = readings(sensor)
    neighbors = {str(k): addresses[k] for k in (sensor - 1, sensor + 1) if 0 <= k < SENSORS}
    with accgossip.Node(str(sensor), listen=addresses[sensor], neighbors=neighbors) as node:
        normal = node.average(x.T @ np.column_stack([x, y]))
    return np.linalg.solve(normal[:, :-1], normal[:, -1])


if __name__ == "__main__":
    x, y = map(np.concatenate, zip(*map(readings, range(SENSORS)), strict=True))
    print("centralised:", np.linalg.lstsq(x, y)[0].round(6).tolist())
    # On separate hosts the addresses would be tcp://HOST:PORT.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(SENSORS) as pool:
        addresses = [f"ipc://{folder}/{k}" for k in range(SENSORS)]
        for sensor, model in enumerate(pool.map(fit, range(SENSORS), [addresses] * SENSORS)):
            print(f"sensor {sensor}:   ", model.round(6).tolist())
