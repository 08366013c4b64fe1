"""Write the fixtures of a release: `python -m tests.released.write FOLDER`, at that release."""

import json
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

from .surface import surface

#: Each checkpoint's model, method, and the phase in which the run is stopped.
CHECKPOINTS = {
    "reduce_building": ("flow", "reduce", "Building"),
    "reduce_descending": ("flow", "reduce", "Step"),
    "reduce_structure": ("membrane", "reduce", "Searching"),
    "tsia": ("flow", "tsia", "Step"),
}


def every_part():
    """A model with every kind of part that a file can hold."""
    A = sp.diags_array([1.0, -3, 0.5], offsets=[-1, 0, 1], shape=(4, 4))
    M = [sp.eye_array(4) / 4, None, lqo.Factored([[1, 0, 2, 0], [0, 1, 0, 0]], [0.5, -1])]
    B, C = np.arange(8).reshape(4, 2) / 8, np.arange(12).reshape(3, 4) / 4
    E = sp.diags_array([1.0, 2, 3, 4])
    return lqo.LQOSystem(A, B, C, M, E=E, D=np.arange(6).reshape(3, 2), offset=[1, 2, 3])


def stop_in(phase):
    seen = []

    def progress(now, fraction):
        seen.extend([now] * now.startswith(phase))
        if len(seen) == 2:
            raise KeyboardInterrupt

    return progress


def write(folder):
    folder.mkdir()
    for name in "model.mat", "model.npz", "model_mtx":
        lqo.save(folder / name, every_part())
    (folder / "objects.pickle").write_bytes(
        pickle.dumps((every_part(), lqo.reduce(every_part(), 2)))
    )
    lqo.save(folder / "flow.npz", lqo.gallery.flow(100))
    lqo.save(folder / "membrane.npz", lqo.gallery.membrane(128))
    for name, (model, method, phase) in CHECKPOINTS.items():
        system, path = lqo.load(folder / f"{model}.npz"), folder / f"{name}.checkpoint"
        with suppress(KeyboardInterrupt):
            options = {"solver": "superlu", "checkpoint": path, "progress": stop_in(phase)}
            getattr(lqo, method)(system, 4, **options)
    (folder / "surface.json").write_text(json.dumps(surface(), indent=0) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
