"""How much an extracted module does, counted and never timed."""

import sys


def lines_run(function):
    count, tracer = 0, sys.gettrace()

    def trace(frame, event, argument):
        nonlocal count
        count += event == "line"
        return trace if frame.f_code.co_filename == "<extracted>" else None

    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(tracer)
    return count
