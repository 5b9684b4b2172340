"""Dither: a multisine with random phases, as broad in frequency as a limit on its speed allows.

A fit learns an input's effect from the part of it that the past does not foretell, so the best dither is
white. But high frequencies cost speed. So the spectrum is flat up to a corner and falls as 1/f above it, and
the corner is the highest that the speed allows.
"""

from __future__ import annotations

import numpy as np

from lpc_ros.control.transitions import Array

TOP = 0.4  # of the sampling rate: the highest frequency, short of Nyquist's
BREADTH = 40.0  # the highest frequency over the lowest. The log's own motion covers what is slower
PEAK = 2.5  # times its RMS, which the dither never exceeds
_CORNERS = 8  # tried across the band
_CLIPPINGS = 20
_STEP_CREST = 1.6  # the largest step over their RMS that those clippings reach


def default_band(dt: float) -> tuple[float, float]:
    """The lowest and highest frequency in Hz."""
    return TOP / dt / BREADTH, TOP / dt


def least_step(dt: float, band: tuple[float, float]) -> float:
    """About the largest step of the smoothest dither in this band, for an RMS of 1."""
    frequencies = np.linspace(*band, 200)
    power = 1 / np.hypot(frequencies, band[0]) ** 2
    return _STEP_CREST * float(
        np.sqrt(np.average((2 * np.sin(np.pi * frequencies * dt)) ** 2, weights=power))
    )


def dither(
    ticks: int, dt: float, band: tuple[float, float], step_max: float, rng: np.random.Generator
) -> Array:
    """A signal (ticks,) of RMS 1 whose steps are within `step_max`, or as near to that as the band allows."""
    frequencies = np.fft.rfftfreq(ticks, dt)
    inside = (band[0] <= frequencies) & (frequencies <= band[1])
    if not inside.any():
        raise ValueError(f"{ticks * dt:g} s are too short for dither of {band[0]:g} to {band[1]:g} Hz")
    phases = np.exp(2j * np.pi * rng.random(len(frequencies)))
    for corner in np.geomspace(band[1], band[0], _CORNERS):
        signal = _compress(inside / np.hypot(frequencies, corner) * phases, ticks)
        if np.abs(np.diff(signal)).max() <= step_max:
            break
    return signal


def _compress(spectrum: np.ndarray, ticks: int) -> Array:
    """The signal with these magnitudes, and phases that lower its largest value and its largest step.

    This is the clipping algorithm for a low crest factor: clip, keep the new phases, restore the magnitudes.
    """
    magnitudes = np.abs(spectrum) / np.fft.irfft(spectrum, ticks).std()
    difference = 1 - np.exp(-2j * np.pi * np.arange(len(spectrum)) / ticks)
    for gain, crest in [(np.ones(len(spectrum)), 0.8 * PEAK), (difference, 1.3)] * _CLIPPINGS:
        signal = np.fft.irfft(gain * spectrum, ticks)
        clipped = np.fft.rfft(np.clip(signal, -crest * signal.std(), crest * signal.std()))
        spectrum = magnitudes * np.exp(1j * np.angle(clipped * np.conj(gain)))
    return np.clip(np.fft.irfft(spectrum, ticks), -PEAK, PEAK)
