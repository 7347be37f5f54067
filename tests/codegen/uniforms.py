"""The exact law of one update in a sweep, read off by varying the uniform number that it is drawn with."""

from contextlib import suppress

import numpy as np


class _Spent(Exception):
    pass


class Scripted(np.random.Generator):
    """Gives the `numbers`, and then stops whoever asks for more."""

    numbers = None

    def random(self, *args):
        if self.numbers is None:
            return super().random(*args)
        if not self.numbers:
            raise _Spent
        return self.numbers.pop(0)


class Replay:
    """Runs the start of a sweep over `z`, always from the same state."""

    def __init__(self, module, data):
        self._rng = Scripted(np.random.PCG64(0))
        self._model = module.Model(data, rng=self._rng, jit=False)
        self._start = self._model["z"].copy()

    def after(self, numbers):
        self._model["z"], self._rng.numbers = self._start, list(numbers)
        with suppress(_Spent):
            self._model.sweep()
        return self._model["z"].copy()

    def law(self, earlier, element, values, within):
        """The share of the unit interval that leads to each value, once the `earlier` numbers have been spent."""
        shares = np.zeros(values)

        def end(u):
            return u, self.after([*earlier, u])[element]

        def measure(low, high):
            if low[1] == high[1] or high[0] - low[0] < within / values:
                shares[low[1]] += high[0] - low[0]
            else:
                middle = end((low[0] + high[0]) / 2)
                measure(low, middle)
                measure(middle, high)

        ends = list(map(end, np.linspace(0, 1 - 2**-53, 17)))
        for low, high in zip(ends, ends[1:], strict=False):
            measure(low, high)
        return shares
