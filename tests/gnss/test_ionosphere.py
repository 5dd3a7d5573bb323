"""Accuracy and covariance under a simulated ionosphere, as a user of the stream sees them."""

from tests.gnss.promises import check, each_promise

# Four hours from 16:40 local time, under the northern crest of the equatorial anomaly.
STATION = {
    "motion": "static",
    "lat_deg": 22.3,
    "lon_deg": 114.2,
    "tow": 291600,
    "duration_s": 14400,
    "rate_hz": 1 / 30,
}
QUIET = {**STATION, "ionosphere_waves_m": 0.15}
ANOMALY = {**STATION, "ionosphere_crest_m": 10, "ionosphere_waves_m": 1.5}
STORM = {"duration_s": 600, "ionosphere_waves_m": 1.5}  # a drive at 52° N, where nothing predicts it
CASES = {
    "quiet-one-band": QUIET,
    "quiet-two-bands": {**QUIET, "frequencies": 2},
    "anomaly-one-band": ANOMALY,
    "anomaly-two-bands": {**ANOMALY, "frequencies": 2},
    "storm-one-band": STORM,
    "storm-two-bands": {**STORM, "frequencies": 2},
}
# Two bands measure the delay, so a disturbance should cost them little. One band has to bear most of it.
H95_M = {"quiet-one-band": 1.0, "quiet-two-bands": 0.75, "anomaly-one-band": 8.0, "storm-one-band": 3.0}
DISTURBED_TWO_BANDS_M = 1.5
MISSES = {
    "h95": ["quiet-one-band"],
    "inside95": ["quiet-one-band", "storm-one-band"],
    "inside95_up": ["storm-one-band"],
}


@each_promise(
    CASES, MISSES, "the prior is too loose for a quiet equatorial sky, and too tight for a rough one"
)
def test_under_the_ionosphere(case, promise):
    check(promise, CASES[case], H95_M.get(case, DISTURBED_TWO_BANDS_M))
