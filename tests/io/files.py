"""Small models, in every format, and a user who follows advice to the letter."""

import ast
import re
import struct
import warnings
import zlib

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo

N = 12
STIFFNESS = sp.diags([-1.0, 2, -1], [-1, 0, 1], (N, N), "csc") * N
MASS = sp.diags([1.0, 4, 1], [-1, 0, 1], (N, N), "csc") / (6 * N)
B, C = np.arange(1.0, N + 1)[:, None], np.cos(np.arange(N))[None]
ROD = {"A": -STIFFNESS, "B": B, "C": C}
PLAIN, HEAVY = (lqo.LQOSystem(**ROD, E=E) for E in (None, MASS))
STRUCTURED = ("v6", "v7", "v7.3")
FORMATS = ("v4", *STRUCTURED, "npz", "mtx folder", "npy folder", "mat folder")


def write(folder, kind, variables):
    """The path of a new file or folder. A dict among the values is a struct."""
    path = folder / {"npz": "m.npz"}.get(kind, "m" if "folder" in kind else "m.mat")
    if "folder" in kind:
        path.mkdir()
        for name, X in variables.items():
            X = X if sp.issparse(X) else np.atleast_2d(X)
            if kind == "mtx folder":
                scipy.io.mmwrite(path / f"{name}.mtx", X, precision=17)
            elif kind == "mat folder":
                scipy.io.savemat(path / f"{name}.mat", {name: X})
            else:
                (sp.save_npz if sp.issparse(X) else np.save)(path / name, X)
    elif kind == "npz":
        arrays = {name: X for name, X in variables.items() if not sp.issparse(X)}
        for name in variables.keys() - arrays.keys():
            parts = "data", "indices", "indptr", "shape", "format"
            arrays |= {f"{name}_{part}": getattr(variables[name], part) for part in parts}
        np.savez(path, **arrays)
    elif kind == "v7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            fill(file, variables)
    else:
        scipy.io.savemat(
            path, variables, format="4" if kind == "v4" else "5", do_compression=kind == "v7"
        )
    return path


def fill(group, variables):
    for name, X in variables.items():
        if isinstance(X, dict):
            fill(group.create_group(name), X)
        elif sp.issparse(X):
            X, node = X.tocsc(), group.create_group(name)
            node["data"], node["ir"], node["jc"] = X.data, X.indices, X.indptr
            node.attrs["MATLAB_sparse"] = X.shape[0]
        else:
            group[name] = np.atleast_2d(X).T
        group[name].attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(X, dict) else "double")


def element(code, data):
    """One tagged part of a MATLAB v5 file."""
    data = data if isinstance(data, bytes) else data.tobytes()
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def append(path, variable, compress):
    packed = zlib.compress(variable)
    with open(path, "ab") as file:
        file.write(struct.pack("<II", 15, len(packed)) + packed if compress else variable)


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return lqo.load(path, **options)


def advice(message):
    """Each option that a message offers: as keywords, and as flags."""
    found = re.findall(r"(\w+)=(None|'[^']*') \((--[^)]*)\)", str(message))
    return [({role: ast.literal_eval(value)}, flags) for role, value, flags in found]
