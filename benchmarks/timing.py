"""Timing that a busy or drifting machine cannot tilt."""

import gc
import time
from statistics import median


def interleaved(contenders, repeats=5, clock=time.process_time):
    """Each contender's median seconds and last result, after one warm-up turn."""
    seconds, results = {name: [] for name in contenders}, {}
    for _ in range(repeats + 1):
        for name, contender in contenders.items():
            gc.collect()
            began = clock()
            results[name] = contender()
            seconds[name].append(clock() - began)
    return {name: median(times[1:]) for name, times in seconds.items()}, results
