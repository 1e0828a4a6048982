"""The truths and the mistakes that each solver is tried on."""

from calibration_study.methods import boundary, energy, fractional, profile, time_varying

METHODS = {
    "boundary": boundary.METHOD,
    "energy": energy.METHOD,
    "profile": profile.METHOD,
    "time-varying": time_varying.METHOD,
    "fractional": fractional.METHOD,
}
