"""A small structure in each code's format. The texts are made without the readers' help."""

import warnings

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

NAMES = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")


def structure(n=8, seed=0):
    """A stiffness and a consistent mass, with few enough digits for every format."""
    rng = np.random.default_rng(seed)
    pattern = np.triu((rng.random((n, n)) < 0.3) | np.eye(n, k=1, dtype=bool), 1)
    K, M = (pattern * rng.choice([-15, -7, -1, 3, 9], (n, n)) / 16 for _ in "KM")
    return (K + K.T + n * np.eye(n)) * 64, M + M.T + n * np.eye(n)


K, M = structure()


def unknown(row):
    return 10 * (row // 3 + 1), row % 3 + 1


def entries(X):
    """By columns."""
    return [(i, j, X[i, j]) for j, i in zip(*np.nonzero(X.T), strict=True)]


def triplets(X, form="{} {} {:.15e}\n", base=1):
    return "".join(form.format(i + base, j + base, v) for i, j, v in entries(X))


def calculix(X):
    return triplets(np.triu(X), "{} {} {:20.13e}\n")


def matrix_input(X, name=unknown):
    form = "{},{}, {},{}, {:22.15e}\n"
    return "".join(form.format(*name(i), *name(j), v) for i, j, v in entries(X))


def market(X):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n% Creator: ANSYS Inc\n"
    return f"{banner}{len(X)} {len(X)} {np.count_nonzero(np.tril(X))}\n{triplets(np.tril(X))}"


def csv(X, form="{:.15e}"):
    return "".join(",".join(map(form.format, row)) + "\n" for row in X)


def harwell_boeing(
    X, kind="RSA", title="Stiffness matrix from ANSYS FULL file", loads=(), packed=False
):
    X = sp.csc_array(X)
    (indices, width), (reals, form) = (
        ((8, 2), (3, "{:16.9E}")) if packed else ((1, 14), (1, "{:25.15E}"))
    )
    width = max(width, len(str(X.nnz + 1)))

    def lines(numbers, count, form):
        cells = [form.format(number).replace("E", "D") for number in numbers]
        return ["".join(cells[k : k + count]) for k in range(0, len(cells), count)]

    parts = [lines(index + 1, indices, f"{{:{width}}}") for index in (X.indptr, X.indices)]
    parts += [lines(X.data.view(float), reals, form), lines(np.ravel(loads), reals, form)]
    real = f"(1P,{reals}d{len(form.format(1))}.9)"
    header = [
        title.ljust(80),
        "".join(f"{k:14}" for k in (sum(map(len, parts)), *map(len, parts))),
        f"{kind:14}{X.shape[0]:14}{X.shape[1]:14}{X.nnz:14}{0:14}",
        f"({indices}I{width})".ljust(16) * 2 + real.ljust(20) * 2,
        *[f"F{len(loads):27}{X.shape[0]:14}"] * bool(len(loads)),
    ]
    return "".join(line + "\n" for part in (header, *parts) for line in part)


def mapping(rows):
    lines = [
        f"{k:14}{unknown(i)[0]:14}    {NAMES[unknown(i)[1] - 1]:4}\n" for k, i in enumerate(rows, 1)
    ]
    return "    Matrix Eqn          Node    DOF\n" + "".join(lines)


def card(fields, style, name="DMIG"):
    count, width = {"large": (4, 16), "small": (8, 8), "free": (8, 0), "large free": (4, 0)}[style]
    star, lines = "*" * (count == 4), []
    for k in range(0, len(fields), count):
        head = (star or "+") if k else name + star
        cells = [f"{cell:>{width or 1}}" for cell in map(str, fields[k : k + count])]
        lines.append(head.ljust(8) + "".join(cells) if width else ",".join([head, *cells]))
    return "".join(line.rstrip() + "\n" for line in lines)


def dmig(name, X, style="large", form=6, polar=""):
    def number(x):
        return f"{x:.9E}".replace("E", "D") if "large" in style else f"{x:.7}"

    def value(x):
        parts = (abs(x), np.degrees(np.angle(x))) if polar else (x.real, x.imag)
        return map(number, parts) if np.iscomplexobj(X) else (number(x), "")

    text = card([name, 0, form, 2 + 2 * np.iscomplexobj(X), 0, polar, "", X.shape[1]], style)
    for j in np.flatnonzero(X.any(axis=0)):
        rows = [cell for i in np.flatnonzero(X[:, j]) for cell in (*unknown(i), *value(X[i, j]))]
        text += card([name, *((j + 1, 0) if form == 9 else unknown(j)), "", *rows], style)
    return text


def petsc(X, integer=">i4", scalar=">f8", dense=False):
    if X.ndim == 1 or dense:
        head, values = [1211214, len(X)] if X.ndim == 1 else [1211216, *X.shape, -1], X
    else:
        X = sp.csr_array(X)
        head, values = [1211216, *X.shape, X.nnz, *np.diff(X.indptr), *X.indices], X.data
    return np.array(head, integer).tobytes() + values.astype(scalar).tobytes()


def punch(style):
    return lambda K, M: {
        "wing.pch": dmig("KAAX", np.triu(K), style) + dmig("MAAX", np.triu(M), style)
    }


#: Each gives the files by name, with the stiffness first.
EXPORTS = {
    "Ansys Harwell-Boeing": lambda K, M: {
        "a_K.matrix": harwell_boeing(np.tril(K)),
        "a_M.matrix": harwell_boeing(np.tril(M), title="Mass matrix from ANSYS FULL file"),
        "a_K.mapping": mapping(range(len(K))),
    },
    "Harwell-Boeing": lambda K, M: {
        f"{name}.rua": harwell_boeing(X, "RUA", "A title", packed=True)
        for name, X in (("K", K), ("M", M))
    },
    "Ansys Matrix Market": lambda K, M: {"aStiffness.txt": market(K), "aMass.txt": market(M)},
    "Abaqus COORDINATE": lambda K, M: {"x_STIF1.mtx": triplets(K), "x_MASS1.mtx": triplets(M)},
    "Abaqus MATRIX INPUT": lambda K, M: {
        "x_STIF2.mtx": matrix_input(np.tril(K)),
        "x_MASS2.mtx": matrix_input(np.tril(M)),
    },
    "CalculiX": lambda K, M: {
        "job.sti": calculix(K),
        "job.mas": calculix(M),
        "job.dof": "".join("{}.{}\n".format(*unknown(i)) for i in range(len(K))),
    },
    **{
        f"Nastran DMIG, {style}": punch(style) for style in ("large", "small", "free", "large free")
    },
    "triplets, as save -ascii": lambda K, M: {
        f"{name}_8.dat": triplets(X, "   {:.7e}   {:.7e}   {:.7e}\n")
        for name, X in (("K", K), ("M", M))
    },
    "dense table": lambda K, M: {"K.csv": csv(K), "M.csv": csv(M)},
    "PETSc binary": lambda K, M: {"s8k.petsc": petsc(K), "s8m.petsc": petsc(M)},
}


def put(folder, files):
    """The path of the first."""
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def read(*paths, **options):
    """With no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return lqo.read_matrices(*paths, **options)


def holds(fe, K=K, M=M):
    return np.array_equal(fe.stiffness.toarray(), K) and np.array_equal(fe.mass.toarray(), M)
