"""Time for each lead taken jointly, over that alone. Run it on an idle machine."""

import timeit
from functools import partial

import numpy as np

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise

FS = 500
SECONDS = 60
ROUNDS = 10
LIMB_LEADS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])

if __name__ == "__main__":
    model, (ecg, _) = dfbank.load("enhancer"), synthetic_ecg(SECONDS, FS)
    eight = np.array([ecg + 0.2 * synthetic_noise(SECONDS, FS, seed) for seed in range(8)])
    for x in (eight[:2], np.concatenate([LIMB_LEADS @ eight[:2], eight[2:]])):
        call = partial(dfbank.denoise, x.astype(np.float32), FS, model)
        # In turns, so that a slow spell of the machine falls on both.
        calls = [partial(call, joint=each) for each in (False, True)]
        alone, joint = np.min(
            [[timeit.timeit(f, number=1) for f in calls] for _ in range(ROUNDS)], 0
        )
        print(f"{len(x)} leads: {alone:.2f} s alone, {joint:.2f} s jointly, {joint / alone:.2f}x")
