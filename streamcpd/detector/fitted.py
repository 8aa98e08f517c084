"""The constants that are fitted to recordings. `python -m benchmarks.fit` explains and finds them."""

FITTED = {
    "level_margin": 0.3,
    "amplitude_margin": 0.45,
    "roughness_margin": 0.75,
    "clock_margin": 0.13,
    "youth": 5.0,
    "stands_out": 8.0,
}
