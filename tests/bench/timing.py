import time


def timed(work):
    """Its answer, and the seconds that it took by the clock and of the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    answer = work()
    return answer, time.perf_counter() - clock, time.process_time() - processor


def least_cpu(work, repeats=1):
    return min(timed(work)[2] for _ in range(repeats))
