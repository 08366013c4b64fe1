"""`lqo-sparse info` against CalculiX's own frequencies, on the samples of `calculix-ccx-test`.

Each *FREQUENCY step is run as it is, and again with SOLVER=MATRIXSTORAGE. CalculiX's files stay in
the scratch folder, so a second run only repeats `info`.
"""

import gzip
import io
import json
import re
import shutil
import subprocess
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.model.arrays import Array

SAMPLES = Path("/usr/share/doc/calculix-ccx-test/examples/test")
SCRATCH = Path("bench/out/calculix")
_PRINTED = 2e-6  # CalculiX prints ω with seven digits, which leave its square this uncertain.
_EXPORTED = 5e-14  # The exported entries have 14 digits, and so this relative error.
_FREQUENCY = re.compile(r"^ *\* *FREQUENCY\b.*", re.I | re.M)
_END_STEP = re.compile(r"^ *\* *END *STEP.*", re.I | re.M)
# A row ends with ω, the frequency and the imaginary part of ω. Under friction, no λ precedes them.
_MODE = re.compile(r"^ +\d+(?: +\d+)?(?: +\S+E\S+)? +(\S+E\S+) +\S+E\S+ +(\S+E\S+) *$", re.M)


def run(scratch: Path = SCRATCH, samples: Path = SAMPLES) -> int:
    """Print a line for each step, and the counts. Return 1 if any result or cause differs."""
    if not shutil.which("ccx") or not samples.is_dir():
        print(f"Skipped: it needs ccx and {samples}, from calculix-ccx and calculix-ccx-test.")
        return 0
    counts = Counter[str]()
    for name, own, export in _steps(samples):
        verdict, detail = _compared(scratch / name, own, export)
        counts[verdict] += 1
        print(f"{name:<18}{verdict:<14}{detail}", flush=True)
    print(f"{counts.total()} steps: " + ", ".join(f"{n} {word}" for word, n in counts.items()))
    return int(bool(counts["different"]))


def _steps(samples: Path) -> Iterator[tuple[str, str, str]]:
    """Yield a name and two decks that end with a *FREQUENCY step: as it is, and as an export."""
    for path in sorted([*samples.glob("*.inp"), *samples.glob("*.inp.gz")]):
        content = path.read_bytes()
        deck = (gzip.decompress(content) if path.suffix == ".gz" else content).decode("latin-1")
        for number, step in enumerate(_FREQUENCY.finditer(deck), 1):
            end = _END_STEP.search(deck, step.end())
            before, after = deck[: step.start()], deck[step.end() : end and end.end()] + "\n"
            name = path.name.partition(".")[0] + f"-{number}" * (number > 1)
            yield name, before + step[0] + after, f"{before}*FREQUENCY, SOLVER=MATRIXSTORAGE{after}"


def _compared(folder: Path, own: str, export: str) -> tuple[str, str]:
    """Return "agreeing", "different" or "refused", and the figure or the message behind it."""
    _calculix(folder, "own", own)
    _calculix(folder, "job", export)
    theirs = _eigenvalues((folder / "own.dat").read_text())
    found = _info(folder / "job.sti", len(theirs))
    if found.get("frequencies") is None:
        message = found.get("message") or found["frequencies_message"]
        cause = message.replace(f"{folder}/", "")
        return "refused" if _is_true_cause(cause, export, theirs) else "different", cause
    rigid = found["rigid_body_modes"]
    ours = (2 * np.pi * np.array(found["frequencies"][: len(theirs) - rigid])) ** 2
    if not 0 < len(ours) == len(theirs) - rigid:
        return "different", f"{rigid} rigid-body and {len(ours)} other modes, for {len(theirs)}"
    errors, drift = abs(ours / theirs[rigid:] - 1), abs(theirs[:rigid]).max(initial=0) / ours[0]
    detail = f"{rigid} rigid-body modes, and {len(ours)} eigenvalues within {errors.max():.0e}"
    allowed = np.full(len(ours), _PRINTED)
    if errors.max() > _PRINTED:
        allowed += _export_rounding(folder / "job.sti", ours)
        detail += f", where the export's 14 digits allow {allowed[errors.argmax()]:.0e}"
    return "agreeing" if (errors <= allowed).all() and drift <= _PRINTED else "different", detail


def _is_true_cause(message: str, deck: str, eigenvalues: Array) -> bool:
    """Check a refusal against the deck, or against CalculiX's own eigenvalues."""
    if "cyclic symmetry" in message:
        return bool(re.search(r"^\*SELECT *CYCLIC *SYMMETRY", deck, re.I | re.M))
    return "is indefinite" in message and eigenvalues[0] < -_PRINTED * eigenvalues[-1]


def _export_rounding(stiffness: Path, eigenvalues: Array) -> Array:
    """Bound to first order the relative change of each λ that rounding the stiffness causes."""
    with warnings.catch_warnings(action="ignore"):
        fe = lqo.read_matrices(stiffness)
    K, M = fe.stiffness, fe.mass
    shapes = [eigsh(K, 1, M, sigma=value * (1 - _PRINTED))[1][:, 0] for value in eigenvalues]
    return _EXPORTED * np.array([abs(x) @ abs(K) @ abs(x) / (x @ K @ x) for x in shapes])


def _calculix(folder: Path, job: str, deck: str) -> None:
    """Run the deck, unless that has been done. The log is written last, and shows that it has."""
    path, log = folder / f"{job}.inp", folder / f"{job}.log"
    if not log.exists() or path.read_bytes() != deck.encode("latin-1"):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(deck.encode("latin-1"))
        done = subprocess.run(["ccx", job], cwd=folder, capture_output=True, check=True)
        log.write_bytes(done.stdout)


def _eigenvalues(printed: str) -> Array:
    """Return λ = ω² from the last table in a .dat file, lowest first."""
    table = printed.rpartition("E I G E N V A L U E   O U T P U T")[2].partition("P A R T I C")[0]
    rows = _MODE.findall(table)
    return np.sort([float(real) ** 2 - float(imaginary) ** 2 for real, imaginary in rows])


def _info(stiffness: Path, modes: int) -> dict[str, Any]:
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        main(["info", str(stiffness), "--modes", str(modes), "--json"])
    return dict(json.loads(printed.getvalue()))
