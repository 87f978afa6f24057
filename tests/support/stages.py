"""What tests of single stages need: a real `Setup`."""

import doatrack


def setup_for(positions, rate=16000, **settings):
    """The `Setup` that a Tracker gives to its stages."""
    given = []

    class Spy(doatrack.Estimator):
        lags = ()

        def estimate(self, snapshots, statistics):
            return []

    def spy(setup):
        given.append(setup)
        return Spy(setup)

    array = doatrack.Array(positions)
    doatrack.Tracker(array, rate, settings=doatrack.Settings(**settings), estimator=spy)
    return given[0]
