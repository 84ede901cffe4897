import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads, as the command does.
