"""Put an acute stroke, and the old changes that mimic one, into a host."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.simulate.hosts import FREE_WATER_ADC, Host
from ictus.simulate.shapes import lacunar_foci
from ictus.simulate.texture import folded, log_uniform, noise_at, smooth_noise

_TISSUE_ADC = 0.78


def with_acute_stroke(host: Host, outline: Array, random: Generator) -> Host:
    """ADC falls in the first days and then recovers, while T2 rises: DWI stays bright."""
    age = random.beta(1.2, 2.0)
    adc_ratio = random.uniform(0.42, 0.75) + (0.45 * random.random() * age if age > 0.35 else 0)
    if random.random() < 0.1:
        adc_ratio = random.uniform(0.9, 1.15)
    restriction = np.exp(host.b_value * _TISSUE_ADC * (1 - adc_ratio))
    t2_ratio = max(log_uniform(random, 1.45, 3.6) * host.b_value**0.3 / restriction, 0.97)

    # A large infarct swells and closes its sulci, and is outlined across what remains of them.
    bulk = blur(outline * host.brain, 2.0)
    swelling = np.clip(2.5 * bulk - 0.8, 0, 1) * outline * (1 - np.minimum(3 * host.ventricles, 1))
    swelling *= np.clip(2.5 * blur(host.tissue, 1.3) - 0.5, 0, 1) * (host.brain > 0.9)
    closed = swelling * np.float32(random.uniform(0.2, 0.95)) * (1 - host.tissue)
    dwi = host.dwi + closed * np.maximum(1 - host.dwi, 0)
    b0 = host.b0 + closed * (np.float32(np.exp(host.b_value * _TISSUE_ADC)) - host.b0)
    tissue = host.tissue + closed

    severity = np.float32(random.uniform(0.05, 0.3)) * smooth_noise(
        random, dwi.shape, random.uniform(0.7, 2)
    )
    severity += np.float32(random.uniform(0.05, 0.22)) * noise_at(random, host.places, 25)
    severity += np.float32(random.uniform(-0.2, 0.3)) * (host.grey - 0.5)
    softness = max(host.blur_voxels, random.uniform(0, 0.75))
    effect = blur(outline, softness) * np.clip(1 + severity, 0.4, 1.7) * np.minimum(2 * tissue, 1)
    # An infarct fades into its surroundings.
    effect += (
        np.float32(random.uniform(0, 0.3)) * np.maximum(blur(effect, 1.2) - effect, 0) * tissue
    )
    before = dwi
    b0, dwi = _scaled(host, b0, dwi, effect, t2_ratio, adc_ratio)
    added = host.added + dwi - before
    if random.random() < 0.12:  # bleeding into the infarct is dark, and part of it
        blood = np.clip(smooth_noise(random, dwi.shape, 1.5) - 0.7, 0, 0.7) * np.clip(
            5 * bulk - 4, 0, 1
        )
        b0, dwi = b0 * (1 - blood), dwi * (1 - blood)
    solid = outline * np.maximum(np.clip(1.6 * tissue - 0.1, 0, 1), swelling)
    solid = np.maximum(host.lesion, solid * np.clip(6 * bulk - 3.3, 0, 1))
    return replace(host, b0=b0, dwi=dwi, tissue=tissue, lesion=solid, added=added)


def with_white_matter_disease(host: Host, random: Generator) -> Host:
    """Caps and patches that are bright on T2, and a little on DWI, but have a raised ADC."""
    near = blur(host.ventricles, random.uniform(1.5, 4))
    deep = np.clip(blur(host.tissue - host.grey, 1.5), 0, 1)
    load = 2.2 * near / (near.max() + 1e-6) + 0.8 * deep**2 * (host.places[2] > -5)
    load += 0.2 * noise_at(random, folded(host.places), 12) + 0.2 * noise_at(random, host.places, 7)
    patches = np.clip(3 * (load - random.uniform(0.75, 1.35)), 0, 1)
    effect = patches * np.clip(host.tissue - host.grey, 0, 1) * (1 - host.lesion)
    adc_ratio = random.uniform(1.25, 1.8)
    t2_ratio = random.uniform(0.95, 1.35) * np.exp(host.b_value * _TISSUE_ADC * (adc_ratio - 1))
    b0, dwi = _scaled(host, host.b0, host.dwi, effect, min(t2_ratio, 2.4), adc_ratio)
    return replace(host, b0=b0, dwi=dwi)


def with_old_infarct(host: Host, outline: Array, random: Generator) -> Host:
    """A cavity of fluid in a rim of scar."""
    outline = outline * host.brain * (1 - host.lesion)
    scar = np.minimum(2.5 * blur(outline, 1.2), 1) * host.tissue * (1 - host.lesion)
    b0, dwi = _scaled(
        host, host.b0, host.dwi, scar, random.uniform(1.3, 1.9), random.uniform(1.5, 1.9)
    )
    fluid = np.float32(np.percentile(host.b0[host.brain > 0.9], 97))
    cavity = outline * np.float32(random.uniform(0.6, 1))
    b0 = b0 + cavity * (fluid - b0)
    dwi = dwi + cavity * (fluid * np.float32(np.exp(-host.b_value * FREE_WATER_ADC)) - dwi)
    return replace(host, b0=b0, dwi=dwi, tissue=host.tissue * (1 - cavity))


def with_lacunes(host: Host, random: Generator) -> Host:
    return with_old_infarct(host, lacunar_foci(host, int(random.integers(1, 6)), random, 4), random)


def _scaled(
    host: Host, b0: Array, dwi: Array, effect: Array, t2_ratio: float, adc_ratio: float
) -> tuple[Array, Array]:
    """Change the tissue's share of the signal; the fluid in the same voxel stays as it is."""
    dwi_ratio = t2_ratio * np.exp(host.b_value * _TISSUE_ADC * (1 - adc_ratio))
    tissue_b0 = np.minimum(b0, dwi * np.float32(np.exp(host.b_value * _TISSUE_ADC)))
    return (
        b0 + effect * tissue_b0 * np.float32(t2_ratio - 1),
        dwi * np.maximum(1 + effect * np.float32(dwi_ratio - 1), 0.1),
    )
