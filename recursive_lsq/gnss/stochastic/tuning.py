"""Every tuned constant of the receiver filter, with its unit and its reason. This is not public.

The record is passed to the kernels at run time, so a trial needs no recompilation. One set serves every
receiver. `python -m benchmarks.refit` fits those that it lists to the recordings; the others follow from the
physics or the convention that their comment gives. Constants of the published models stand with those models.
"""

from typing import NamedTuple

ByKind = tuple[float, float, float, float]  # pseudorange, Doppler, change of phase, carrier phase
BySystem = tuple[float, float, float, float, float, float, float, float]  # as signals.SYSTEMS: GRECJSIL
# Singer's model: the sigmas of horizontal and vertical acceleration (m/s²), their correlation time (s), and
# the spectral density of a white acceleration on top (m²/s³).
Dynamics = tuple[float, float, float, float]


class Tuning(NamedTuple):
    # Motion.
    vehicle: Dynamics = (1.0, 0.3, 3.0, 0.02)
    pedestrian: Dynamics = (0.7, 0.5, 1.0, 0.05)
    resting_psd_m2ps3: float = 1e-7  # a receiver that was seen at rest may still creep
    precise_resting_psd_m2ps3: float = 1e-11  # with precise products, the tests see a centimetre of that
    still_speed_mps: float = 0.1  # below which, and known to which, a receiver may be at rest
    still_sigmas: float = 3.0  # within which its speed must be zero
    still_epochs: float = 5.0  # in a row, and at least as many seconds, before it is taken to rest
    # Errors of Doppler and phase last for a second or more, so they add up faster than white noise would.
    # The position takes these multiples of the displacement's covariance as noise of its own, at 1 Hz.
    displacement_noise: float = 0.8
    displacement_noise_reflected: float = 200.0  # while reflections spoil all Dopplers
    # Reflected Dopplers that agree with each other are noticed late, or never, and a smoother would carry
    # their error far back. So it takes more of that noise, and from so long before they are seen.
    smoothing_noise_reflected: float = 2400.0
    smoothing_foresight_s: float = 10.0
    turning_epochs: float = 10.0  # for which the position's error is counted in a range rate's
    position_walk_m2ps: float = 3e-5  # what orbits and the ionosphere add to a track that rests on phase
    ionosphere_walk_s: float = 4500.0  # in which the ionosphere left in the ranges adds its variance to that
    # With few satellites, the receiver is taken to keep to the vertical speeds that it has shown.
    level_speed_mps: float = 0.1  # the least sigma of that speed
    level_slope: float = 0.03  # and its share of the horizontal speed, as on a road
    level_correlation_s: float = 3.0  # for which a climb lasts
    level_known_mps: float = 0.1  # where the vertical speed is known better, that is not needed

    # The receiver's clock and biases.
    clock_psd_m2ps: float = 1.0  # before it is learned: room for a clock that is steered in steps
    drift_psd_m2ps3: float = 0.05  # likewise: a crystal
    phase_clock_sigma_m: float = 100.0  # free at each epoch, as many receivers steer it apart from the code's
    max_jump_sigma_m: float = 1000.0  # of an adopted jump of the clock; more would cost digits
    first_band_bias_sigma_m: float = 300.0  # between signals near 1.57 GHz
    bias_sigma_m: float = 3000.0  # phones put kilometres between their bands
    bias_walk_m2ps: float = 2.5e-5  # with the receiver's temperature
    # Epochs in which all of a signal fails, before its bias is taken to have jumped.
    bias_rejections: float = 5.0
    doppler_delay_sigma_s: float = 0.3  # by which a receiver's smoothing may make Doppler late
    doppler_delay_memory_s: float = 3600.0
    time_offset_sigma_s: float = 0.1  # room for a snapshot fix to have misjudged an error in the time tags
    time_offset_sigmas: float = 8.0  # that such an error must reach in the snapshot fix, to be believed

    # The atmosphere.
    troposphere_sigma_m: float = 0.08  # of the zenith delay, beyond the climate's
    troposphere_s: float = 4 * 3600.0
    ionosphere_sigma_m: float = 0.5  # what the broadcast model misses of the vertical delay
    ionosphere_share: float = 0.25  # and further, as a share of it
    equatorial_ionosphere_m: float = 2.5  # and further under the equatorial anomaly in the evening
    ionosphere_gradient_prad: float = 2.0  # the sigma of its gradients, for each unit of that sigma
    ionosphere_s: float = 3600.0
    # Its fine structure, which the vertical delay and the gradients leave to each satellite.
    structure_sigma_m: float = 0.25  # vertical
    structure_share: float = 0.1  # and further, as a share of the delay
    structure_s: float = 1000.0  # in which it changes by its own size
    equatorial_structure_m: float = 3.5  # further, under the equatorial anomaly in the evening
    combining_structure_m: float = 1.0  # further, in weighing bands: what they leave of it is shared by all
    # That is learned: where the structure looks smaller, a bias may hide it.
    least_structure_factor: float = 1.0
    structure_by_rate: float = 0.5  # the power of the learned rate by which its size grows too
    ionosphere_trend_s: float = 8.0  # for which its rate lasts
    roughness_interval_s: float = 29.0  # over which a change of geometry-free phase outgrows its noise
    roughness_cap: float = 9.0  # of one squared normalised change
    geometry_free_slip_m: float = 0.05  # a larger step within a few seconds is a slip
    roughness_noise_m: float = 0.006  # that noise, with multipath, towards the zenith

    # Broadcast orbits and clocks.
    orbit_sigma_m: BySystem = (0.7, 1.5, 0.25, 0.7, 0.7, 0.7, 0.7, 0.7)  # of the range
    satellite_clock_walk: BySystem = (0.003, 0.005, 0.0015, 0.0015, 0.0015, 0.0015, 0.0015, 0.0015)  # m/√s
    doppler_span_s: float = 1.0  # over which a Doppler averages that walk
    orbit_rate_radps: float = 3e-4  # at which an orbit's error changes: twice a revolution
    range_error_s: float = 7200.0  # a broadcast orbit's life, and much of a pass
    range_error_lag_s: float = 30.0  # in which that state takes up a change of its variance
    satellite_memory_s: float = 20.0  # for which a lost satellite's errors are remembered
    frame_sigma_m: float = 0.15  # horizontal: tides, antennas and the orbits' frame, which no residual shows
    frame_vertical_sigma_m: float = 0.5
    unseen_ionosphere: float = 0.35  # further, for each metre of its structure that the pseudoranges keep
    unseen_ionosphere_vertical: float = 2.0
    unseen_anomaly: float = 3.0  # and more under the equatorial anomaly, whose crests are steep and smooth
    doppler_frame_sigma_m: float = 1.5  # without pseudoranges: what biases of under 1 mm/s do

    # The prior noise of one signal, before anything is learned.
    signal_sigma: ByKind = (1.5, 0.08, 0.006, 0.003)  # m or m/s, at 40 dB-Hz
    signal_slope: ByKind = (1.15, 1.0, 0.6, 0.6)  # decibels of variance for each of C/N0
    max_signal_factor: ByKind = (30.0, 100.0, 100.0, 10.0)  # of the sigma: more is a fault, and not noise
    horizon_cn0_dbhz: float = 33.0  # taken for a signal that gives none
    cn0_rise_db: float = 15.0  # from the horizon to the zenith, for a usual antenna
    white_share: float = 0.3  # of a pseudorange's variance
    multipath_share: float = 0.6
    lasting_share: float = 0.1  # of that variance which is left after the filter's averaging
    max_phase_interval_s: float = 61.0  # over which a change of phase is used
    comparison_interval_s: float = 10.0  # at least, between geometry-free rows of a satellite
    comparison_epochs: float = 8.0  # likewise

    # Multipath and reflections.
    multipath_s: float = 300.0  # in which it changes with the satellite's motion
    multipath_m: float = 100.0  # and the distance in which it does with the receiver's
    multipath_lag_s: float = 0.5  # in which its state takes up a change of its variance
    max_multipath_m: float = 150.0  # half a chip: a longer reflection is hardly tracked
    diffuse_multipath_m: float = 2.0  # less has either sign and is normal; more is a reflection
    reflection_mean: float = 1.1  # by which a reflected range is too long, in its own sigmas
    seen_range_bias_m: float = 0.3  # half of that mean applies once the ranges are seen to be this long
    own_error_share: float = 0.6  # of a satellite's own error in its next multipath variance: heavy tails
    max_multipath_scale: float = 100.0
    excluded_error_share: float = 0.7  # of an excluded residual that counts as such an error
    open_sky_range_bias_m: float = 0.5  # a mean range bias that noise alone may give
    street_range_bias_m: float = 1.0  # and beyond that, one at which reflections are half reckoned with
    # The error that lasting reflections share.
    shared_by_bias: float = 0.9  # its sigma on each range, for each metre of the mean range bias
    shared_unseen_m: float = 2.0  # and among walls, even where no range is seen to be long
    shared_standing: float = 1.2  # and at a standstill, for each metre of the estimated reflections
    standing_speed_mps: float = 0.5  # below which the walls hardly change
    shared_wall_dop: float = 0.2  # what more satellites do not lessen, since one wall lengthens them all
    max_shared_dop: float = 10.0  # beyond, the position rests on the motion and not on the ranges
    shared_at_start: float = 1.0  # more at first, until other streets have been seen
    shared_without_cn0: float = 0.7  # and more where no C/N0 tells the reflections from the direct signals
    shared_experience: float = 500.0  # the pseudoranges over which that fades
    shared_in_float: float = 1.0  # at most, as a multiple of a float solution's own variance
    shared_between_bands: float = 1.0  # the share of a reflection's error that a satellite's bands have alike
    doppler_misfit_s: float = 2.0  # the memory of a satellite's Doppler residuals
    max_doppler_misfit: float = 16.0  # of w²
    doppler_misfit_power: float = 0.6  # by which that raises its pseudorange's variance in a street
    burst_from: float = 3.0  # w² of a Doppler from which it begins to count as reflected
    burst_to: float = 9.0  # and from which it fully does
    max_range_bias_m: float = 50.0  # for which one residual counts in the mean range bias
    reflection_loss_db: float = 5.0  # by which a reflection is weaker than its elevation explains
    nlos_switch: float = 1.0  # 0 switches all that concerns reflections off, for a trial

    # Tests.
    prior_outlier_share: float = 0.05  # a street's, until the sky proves open
    chance_outlier_share: float = 0.005  # as many as this are false alarms
    street_outlier_share: float = 0.03  # beyond chance, at which the place is half taken for a street
    kurtosis_gain: float = 6.0  # the excess of the whole distribution, for each unit within those bounds
    chance_kurtosis: float = 0.08  # the excess that normal noise may show
    max_excess_kurtosis: float = 2.0  # beyond, the expansion fails
    jump_margin: float = 1.7  # the factor by which a jump needs a larger statistic than an outlier
    jump_margin_by_share: float = 10.0  # and more among many outliers, which may agree by chance
    odds_by_share: float = 5.0  # for each outlier that fails its test, about so many lesser ones pass
    short_odds: float = 0.2  # a reflection never makes a pseudorange short
    short_discount: float = 0.5  # so among walls a short one is suspected that much less
    max_manoeuvre_interval_s: float = 5.0  # over longer, the motion model has room for any displacement
    violent_mps2: float = 10.0  # more than tyres or feet can do
    violent_mps: float = 30.0  # likewise, within one epoch
    drift_fading: float = 0.95  # of the drift test's sum, for each epoch
    drift_margin: float = 2.0  # on its critical value, as it is tested again and again on much the same data
    open_sky_share: float = 0.01  # of outliers among the Dopplers, above which no satellite is said to drift
    drift_probation: float = 20.0  # epochs in a row that a drifting satellite must fit, to be used again
    # Of four satellites: beyond, a fault that no test can see grows twentyfold.
    max_unchecked_pdop: float = 20.0
    drift_probation_s: float = 60.0  # and at least so long
    # If a third of the pseudoranges are further off, the solution is unreliable.
    max_plausible_residual_m: float = 60.0
    doubted_epochs: float = 3.0  # in a row with most satellites rejected, before a snapshot fix is asked for
    # And before that fix is taken though it agrees: then other states are wrong.
    patience_epochs: float = 30.0
    disagreement: float = 30.0  # chi-square of three degrees between the two, beyond which the fix wins

    # Learning. Each pair is the redundancy that the prior is worth, and the memory in seconds.
    signal_learning: tuple[float, float] = (20.0, 15.0)  # the surroundings change from street to street
    white_shape_learning: tuple[float, float] = (30.0, 200.0)
    tail_learning: tuple[float, float] = (300.0, 300.0)
    white_learning: tuple[float, float] = (10.0, 60.0)
    multipath_learning: tuple[float, float] = (10.0, 120.0)
    clock_learning: tuple[float, float] = (1.0, 40.0)  # one observation an epoch, and clocks differ widely
    drift_test_learning: tuple[float, float] = (20.0, 120.0)
    pace_learning: tuple[float, float] = (10.0, 30.0)
    range_error_learning: tuple[float, float] = (50.0, 300.0)
    shape_learning: tuple[float, float] = (50.0, 600.0)  # the curves belong to the receiver and its antenna
    roughness_learning: tuple[float, float] = (5.0, 30.0)
    structure_learning: tuple[float, float] = (20.0, 300.0)
    outlier_learning: tuple[float, float] = (20.0, 50.0)
    burst_learning: tuple[float, float] = (1.0, 3.0)
    range_bias_learning: tuple[float, float] = (1.0, 25.0)
    geometry_learning: tuple[float, float] = (0.001, 30.0)
    standing_learning: tuple[float, float] = (0.001, 120.0)
    climb_learning: tuple[float, float] = (1.0, 120.0)
    satellite_noise_gain: float = 0.1  # the weight of an epoch in one satellite's own noise levels
    satellite_noise_chance: float = 0.4  # the logarithm of a variance factor that chance may give those
    satellite_noise_pull: float = 0.1  # back to the common level
    max_satellite_noise_factor: float = 10.0  # on the sigma
    open_sky_fading: float = 0.2  # there the levels last longer, and steadier ones give fewer false alarms
    # Where a squared normalised residual is cut off. A low cap learns the noise of the direct signals, even
    # where a quarter are reflected.
    residual_cap: ByKind = (4.0, 9.0, 6.0, 6.0)
    open_sky_cap: float = 9.0  # where no signal is reflected, the tails are part of the noise
    state_cap: float = 6.0
    least_redundancy: float = 0.1  # that a residual is divided by, lest rounding be taken for noise
    max_range_error_factor: float = 3.0  # of the sigma: more is a wrong model, and must fail the tests
    range_error_step_s: float = 30.0  # closer epochs say nothing new about range errors
    clock_jump_square: float = 100.0  # what an adopted jump counts as: a receiver that jumps will do so again
    manoeuvre_square: float = 10.0
    # The factors on the prior sigmas at a start: what the first epochs are trusted with cannot be taken back.
    first_signal_factor: float = 3.0
    first_multipath_factor: float = 1.5
    first_clock_factor: float = 15.0
    settled_observations: float = 300.0  # after which the finer factors are learned at full pace

    # A start. The snapshot fix only places the linearisation: its epoch is then filtered.
    max_prediction_s: float = 150.0  # after longer, a moving receiver's last state says less than a fresh fix
    start_position_sigma_m: float = 300.0
    start_clock_sigma_m: float = 3000.0
    start_drift_sigma_mps: float = 1000.0  # 3 parts per million
    start_velocity_sigma_mps: float = 50.0  # anything faster is caught as a manoeuvre
    start_acceleration_sigma_mps2: float = 1.0
    snapshot_range_sigma_m: float = 4.0  # generous
    snapshot_noise_sigma_m: float = 3.0  # at 40 dB-Hz
    snapshot_doppler_sigma_mps: float = 0.3
    snapshot_critical: float = 4.0  # of |w|

    # Carrier phase.
    ambiguity_sigma_m: float = 100.0  # of a new one: more than any pseudorange's error
    ambiguity_memory_s: float = 35.0  # for which one lasts while its phase is tracked and has no correction
    phase_multipath_m: float = 0.006  # at 40 dB-Hz
    phase_multipath_slope: float = 0.4  # decibels of its variance for each of C/N0
    # The share of that variance, 30 degrees up, which grows towards the horizon.
    phase_multipath_low: float = 0.3
    code_bias_s: float = 3600.0  # in which the lasting error of a satellite's pseudoranges changes
    code_bias_lag_s: float = 300.0  # in which its state takes up a change of its variance
    code_bias_learning: tuple[float, float] = (10.0, 600.0)
    street_code_bias_m: float = 0.8  # further among walls
    max_held_sigma_m: float = 0.02  # of an ambiguity given the integers, to count as known
    phase_multipath_s: float = 300.0
    phase_bias_walk_m2ps: float = 1e-7  # between the receiver's signals
    slip_cycles: float = 0.35  # a rejected phase that is further off has slipped; else twice in a row
    glonass_offset_sigma_m: float = 100.0  # between code and phase, which biases each channel differently
    least_integers: float = 4.0  # fewer can neither give a position nor check each other
    fixing_attempts: float = 3.0  # each without the ambiguity that fitted worst
    max_ambiguity_w: float = 4.0  # beyond which one ambiguity is left out even of a fix that stands out
    doubt_scale: float = 3.0  # on the variances, in weighing the second-best integers: the tails are heavy
    success_rate: float = 0.99  # bootstrapped, below which no integers are tried
    failure_rate: float = 0.001  # of the ratio test
    sharp_sigma_m: float = 0.02  # horizontal; if the integers give no better, more are sought
    max_precise_sigma_m: float = 0.05  # horizontal; integers that give no better are not held
    max_fixed_sigma_m: float = 0.03  # horizontal; a solution that is less precise is not called fixed
    street_fixed_growth: float = 0.8  # of its sigma among walls, where the phases' errors have heavy tails
    least_distance_gap: float = 14.0  # between the squared distances of the two best: odds of 1000 to 1
    max_misfit: float = 4.0  # the mean squared distance from the integers, beyond which the model is wrong
    stale_float_s: float = 30.0  # of such misfit, after which the ambiguities start afresh
    carrier_frame_sigma_m: float = 0.002  # antennas' phase centres
    carrier_frame_vertical_sigma_m: float = 0.01

    # With a base. The shares are of the baseline.
    max_base_age_s: float = 60.0  # by then the satellites' clocks have moved by centimetres
    max_baseline_m: float = 200e3
    base_clock_sigma_m: float = 5.0  # of the median that stands for the base's clock
    base_ionosphere_share: float = 1.5e-06  # vertical
    quiet_ionosphere_share: float = 0.2  # of that sigma, with which integers are sought if it gives none
    base_ionosphere_at_m: float = 3.0  # the broadcast model's vertical delay at which that share holds
    base_ionosphere_power: float = 0.4  # of that delay, with which it grows
    base_common_ionosphere: float = 1.0  # the sigma of what all satellites share, for each unit of it
    least_base_ionosphere_factor: float = 0.7  # that is learned
    base_ionosphere_learning: tuple[float, float] = (5.0, 100.0)
    signal_bias_share: float = 0.5  # of a satellite's code bias, by which its signals differ
    base_vapour_share: float = 2e-07  # of the wet zenith delay along one line of sight
    max_base_vapour_m: float = 0.006  # beyond 20 km the two ends' small clouds are unrelated
    base_orbit_share: float = 5e-8  # a metre in 20,000 km
    base_range_error_s: float = 900.0  # in which those change
    base_troposphere_share: float = 1e-6
    base_troposphere_by_height: float = 3e-5  # of the difference in height
    base_ionosphere_s: float = 1000.0
    base_structure_s: float = 300.0  # in which travelling waves renew each satellite's own part
    base_code_bias_m: BySystem = (0.3, 2.0, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3)  # between unlike receivers
    aging_ionosphere_mps: float = 1e-3  # vertical: what changes while the base's epoch ages
    aging_range_mps: float = 5e-4  # likewise, of an orbit's error
    base_offset_warning_m: tuple[float, float] = (5.0, 10.0)  # from the base's own fix: horizontal, vertical
    max_base_offset_m: float = 100.0  # beyond which the base's position cannot be its own
    base_check_s: float = 60.0  # between those checks
    base_frame_sigma_m: float = 1.0  # a national datum against the orbits' frame
    # Further on taking a base up, so that an error of its position does no harm.
    base_entry_sigma_m: float = 10.0

    # With precise products.
    precise_range_error_s: float = 20000.0
    precise_range_error_scale: float = 0.5
    precise_structure_m: float = 1.0  # loose, as it also takes up the satellites' code biases
    precise_phase_walk_m2ps: float = 1e-11
    clock_datum_walk_m2ps: float = 5e-5  # between the systems of a correction stream
    precise_range_walk_share: float = 0.06  # of that error's sigma in a second: the clocks' own noise
    precise_clock_noise_s: float = 15.0  # for which that lasts
    # Of the stated sigma of a code bias, which a satellite's signals share.
    precise_code_bias_share: float = 1.0
    precise_multipath_share: float = 0.15  # of a pair's phase multipath: one end, and partly averaged
    zenith_walk_m2ps: float = 1e-8  # 6 mm in an hour
    troposphere_gradient_m: float = 0.0007
    precise_frame_sigma_m: float = 0.004  # ocean loading and the products' frame
    precise_frame_vertical_sigma_m: float = 0.012


DEFAULT_TUNING = Tuning()
