from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from csctool.runtime.parallel import serial_blas


def count_blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_is_held_and_freed_whichever_threads_come_first_and_last():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        free = count_blas_threads()
        with serial_blas():
            pass
        first = serial_blas()
        other.submit(first.__enter__).result()
        held = count_blas_threads()
        with serial_blas():
            other.submit(first.__exit__, None, None, None).result()
            still_held = count_blas_threads()
        assert (free, held, still_held, count_blas_threads()) == ({2}, {1}, {1}, {2})
