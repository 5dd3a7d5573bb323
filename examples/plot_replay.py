"""Replay a recording, and plot its height in the band that should hold the truth. It needs matplotlib.

python examples/plot_replay.py height.png replay_data/drive.jsonl
"""

import sys

from matplotlib.figure import Figure

import recursive_lsq

picture, *files = sys.argv[1:]
figure = Figure(figsize=(9, 4), layout="constrained")
axes = figure.add_subplot(xlabel="UTC", ylabel="Height above the ellipsoid (m), with 95% band")
for label, smooth in (("filtered", False), ("smoothed", True)):
    track = recursive_lsq.replay(files, smooth=smooth).dropna(subset="height_m")
    margin = 1.96 * track["sigma_up_m"]
    axes.plot(track["utc"], track["height_m"], label=label)
    axes.fill_between(track["utc"], track["height_m"] - margin, track["height_m"] + margin, alpha=0.2)
    print(f"{label}: {len(track)} epochs, median band +/- {margin.median():.2f} m")
axes.legend()
figure.savefig(picture)
