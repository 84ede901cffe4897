"""The one way in which the package starts a thread.

No thread holds up the process's exit. An executor's would, and it refuses work once the main thread ends.
"""

import threading
from collections.abc import Callable


def start_thread(name: str, work: Callable[[], object]) -> threading.Thread:
    """Run `work` in a new thread. Raises RuntimeError if Python refuses one, as some do at shutdown."""
    thread = threading.Thread(target=work, name=f"accgossip {name}", daemon=True)
    thread.start()
    return thread


def start_or_run(name: str, work: Callable[[], object]) -> threading.Thread | None:
    """For `work` that ends by itself: start a thread, or if that is refused, do it now and return None."""
    try:
        return start_thread(name, work)
    except RuntimeError:
        work()
        return None
