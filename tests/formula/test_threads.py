import gc
import time
from concurrent.futures import ThreadPoolExecutor

from support import known_frontier, same

from panelfrontier import fit


def test_formulas_are_read_in_threads_that_switch_during_garbage_collection():
    def give_way(*_):
        time.sleep(1e-5)

    def slope(divisor):
        return fit(f"y ~ I((x1 + 1) / {divisor}) + x2 | firm", data).params.iloc[0] / divisor

    data, thresholds = known_frontier(), gc.get_threshold()
    expected = slope(1)
    gc.callbacks.append(give_way)
    gc.set_threshold(5, 10**6, 10**6)
    try:
        with ThreadPoolExecutor(8) as pool:
            slopes = list(pool.map(slope, range(2, 60)))
    finally:
        gc.callbacks.remove(give_way)
        gc.set_threshold(*thresholds)
    same(slopes, expected)
