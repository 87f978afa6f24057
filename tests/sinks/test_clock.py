"""Times as text, against the standard library's."""

from datetime import UTC, datetime

import numpy as np
import pytest

from doatrack import InputError
from doatrack.sinks.clock import utc_text


def test_a_time_reads_as_the_standard_library_writes_it():
    rng = np.random.default_rng(0)
    edges = [0.0, -0.25, 59.9999996, 86399.9999999, -6e10, 2.5e11]
    for unix_s in [*edges, *rng.uniform(-2e9, 4e9, 500), *(1.7e9 + 0.05 * np.arange(100))]:
        moment = datetime.fromtimestamp(unix_s, UTC).replace(tzinfo=None)
        assert utc_text(unix_s) == moment.isoformat(timespec="microseconds") + "Z"


@pytest.mark.parametrize("unix_s", [np.nan, np.inf, 3e11, -7e10, 1e18, 1e300])
def test_a_time_beyond_the_calendar_is_refused(unix_s):
    with pytest.raises(InputError, match="years 1 to 9999"):
        utc_text(unix_s)
