"""Redraws the six figures of Haddadi, Nayebi and Aref from doatrack's own functions.

    python benchmarks/paper_figures.py [--trials 10000] [--out docs/images]

The Monte Carlo figures are also printed as tables. Needs matplotlib.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from rich.progress import Progress

from doatrack import Array, bounds, narrowband

LINE, OMEGA, BATCH = Array([[0.0], [0.5], [1.0], [1.5]]), 0.8, 250
TAPS = np.array([1, 0.5, 0.3, 0.2, 0.1]) / np.sqrt(1.39)
SWEEPS = {  # file: the axis' label, and each point's (x, n, SNR in dB, M)
    "error-snapshots": ("snapshots n", [(n, n, 0, 2) for n in (100, 200, 300, 500, 700, 1000)]),
    "error-snr": ("SNR (dB)", [(snr, 100, snr, 2) for snr in (0, 2, 4, 6, 8, 10, 15, 20)]),
    "error-lags": ("instruments M", [(m, 100, 0, m) for m in (2, 4, 6, 8, 10, 12)]),
}
CRBS = {
    "iid": bounds.iid_crb,
    "correlated": bounds.correlated_crb,
    "deterministic": bounds.deterministic_crb,
}
SIDES = {"one-sided": False, "two-sided": True}


def exponential(size, decay):
    return np.exp(-decay * np.abs(np.subtract.outer(np.arange(size), np.arange(size))))


def two_source_bounds(n, snr_db):
    """The variance of the first angle under each signal model, in the paper's example."""
    model = bounds.Model.plane_waves(
        Array(LINE.positions[:3]),
        1.0,
        90 - np.degrees([0, 0.2]),
        signal=np.exp(-0.2 * np.arange(200))[:, None, None] * exponential(2, 0.5),
        noise=10 ** (-snr_db / 10) * exponential(3, 1),
    )
    return [crb(model, n)[0, 0] for crb in CRBS.values()]


def omega_bound(n, snr_db):
    """√CRB of ω for the simulated scene, with C known."""
    azimuth = np.arccos(OMEGA / np.pi)
    model = bounds.Model.plane_waves(
        LINE,
        1.0,
        np.degrees(azimuth),
        signal=np.correlate(TAPS, TAPS, "full")[len(TAPS) - 1 :],
        noise=10 ** (-snr_db / 10) * exponential(4, 1),
    )
    return np.sqrt(bounds.correlated_crb(model, n)[0, 0]) * np.pi * np.sin(azimuth)


def vectors(omegas):
    return np.exp(1j * np.arange(4)[:, None] * omegas[..., None, :])


def errors(rng, trials, n, snr_db, lags):
    """The errors in ω of each method, (2, trials), by the paper's search on two grids."""
    white = rng.standard_normal((trials, n + len(TAPS), 10)).view(complex) / np.sqrt(2)
    signal = sum(tap * white[:, len(TAPS) - k :, 4:][:, :n] for k, tap in enumerate(TAPS))
    noise = white[:, :n, :4] @ np.linalg.cholesky(exponential(4, 1)).T * 10 ** (-snr_db / 20)
    samples = signal * np.exp(1j * OMEGA * np.arange(4)) + noise
    coarse, fine, found = np.arange(-np.pi, np.pi, 0.01), np.linspace(-0.01, 0.01, 21), []
    for two_sided in SIDES.values():
        statistics = narrowband.statistics(samples, lags=lags, two_sided=two_sided)
        best = coarse[narrowband.ivssf_spectrum(statistics, vectors(coarse)).argmax(axis=1)]
        nearby = narrowband.ivssf_spectrum(statistics, vectors(best[:, None] + fine))
        found.append(best + fine[nearby.argmax(axis=1)] - OMEGA)
    return np.array(found)


def simulate(trials):
    """(n, SNR, M) to the errors, with a progress bar."""
    points = sorted({point[1:] for _, sweep in SWEEPS.values() for point in sweep})
    sizes = [min(BATCH, trials - first) for first in range(0, trials, BATCH)]
    rng, results = np.random.default_rng(2008), {}
    with Progress() as progress:
        task = progress.add_task("Monte Carlo", total=len(points) * trials)
        for point in points:
            parts = []
            for size in sizes:
                parts.append(errors(rng, size, *point))
                progress.advance(task, size)
            results[point] = np.hstack(parts)
    return results


def draw(path, x, x_label, y_label, curves, scale="log"):
    """`curves` maps each label to its values and its style."""
    figure = Figure(figsize=(5.2, 3.7), dpi=100, layout="constrained")
    axes = figure.subplots()
    for label, (values, style) in curves.items():
        axes.plot(x, values, style, label=label, markersize=4)
    axes.set(xlabel=x_label, ylabel=y_label, yscale=scale)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def draw_bounds(folder):
    def curves(rows):
        return dict(zip(CRBS, zip(rows.T, ("C3--", "C0-", "C2-."), strict=True), strict=True))

    counts, snrs_db, label = np.arange(1, 51), np.arange(-10, 41), "CRB of the first angle (rad²)"
    by_count = np.array([two_source_bounds(n, 10) for n in counts])
    by_snr = np.array([two_source_bounds(50, snr_db) for snr_db in snrs_db])
    draw(folder / "paper-bounds-snapshots.png", counts, "snapshots n", label, curves(by_count))
    draw(folder / "paper-bounds-snr.png", snrs_db, "SNR (dB)", label, curves(by_snr))
    ratios = curves(by_snr / by_snr[:, :1])
    draw(folder / "paper-bounds-ratio.png", snrs_db, "SNR (dB)", "CRB / iid CRB", ratios, "linear")


def draw_errors(folder, results):
    for name, (x_label, sweep) in SWEEPS.items():
        found = np.array([results[point[1:]] for point in sweep])
        bias, std = found.mean(axis=2), found.std(axis=2)
        curves = {}
        for k, side in enumerate(SIDES):
            curves[f"{side} std"] = std[:, k], f"C{1 - k}o-"
            curves[f"{side} |bias|"] = np.abs(bias[:, k]), f"C{1 - k}s--"
        curves["√CRB, correlated"] = [omega_bound(*point[1:3]) for point in sweep], "k:"
        x = [point[0] for point in sweep]
        draw(folder / f"paper-{name}.png", x, x_label, "error in ω (rad)", curves, "linear")
        print(f"\n{x_label:>14}  one-sided bias / std  two-sided bias / std")
        for value, means, spreads in zip(x, bias, std, strict=True):
            cells = (
                f"{mean:11.4f} / {each:.4f}" for mean, each in zip(means, spreads, strict=True)
            )
            print(f"{value:14}", *cells, sep="  ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    draw_bounds(args.out)
    draw_errors(args.out, simulate(args.trials))
