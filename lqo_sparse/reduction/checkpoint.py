"""A journal of finished work, from which a killed run resumes.

The file begins with a line that holds the format's version and a hash of the model and the job.
Records follow, each with its kind, a length, a checksum and an `.npz` archive. They hold columns of
the surrogate's basis, the result of the search, or a step of the descent. Records are only ever
appended, so a kill can damage only the last one, which is then dropped.
"""

import hashlib
import io
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..dense.state_space import StateSpace
from ..errors import FileError
from ..model.arrays import Array, Matrix, dense, file_path
from ..model.quadratic import Factored
from ..model.system import is_viscous
from ..prepare.problem import Problem
from .result import Step

_MAGIC, _VERSION = b"lqo-sparse checkpoint", b"1"
_FRAME = struct.Struct("<cQI")  # kind, length, CRC-32
_BLOCK, _STEP, _START = b"V", b"S", b"R"
_SECTIONS = b"L"  # The kind of record in which version 0.1.0 saved columns of low-rank ADI.


class Checkpoint:
    """The journal of one problem and one job.

    The job is the method, the order, and any other setting that determines the result.
    """

    def __init__(self, path: str | os.PathLike[str], problem: Problem, *job: Any) -> None:
        self.path = file_path("checkpoint", path)
        header = b" ".join([_MAGIC, _VERSION, _fingerprint(problem, job)]) + b"\n"
        self._places: list[tuple[bytes, int, int]] = []
        try:
            with open(self.path, "a+b") as file:
                file.seek(0)
                found = file.readline(len(header) + 16)
                if found != header and not header.startswith(found):
                    raise FileError(f"{self.path} {_mismatch(found)} Give another path.")
                file.truncate(self._scan(file) if found == header else 0)
                if found != header:
                    file.write(header)
        except OSError as error:
            raise FileError(f"Cannot use the checkpoint {self.path}: {error.strerror}.") from error

    def save_block(self, block: Array) -> None:
        self._append(_BLOCK, Y=block)

    def saved_blocks(self) -> Iterator[Array]:
        """Yield the saved blocks of the basis.

        Columns from ADI span a rational Krylov space too, so they are included.
        """
        return (record["Y"] for kind in (_SECTIONS, _BLOCK) for record in self._records(kind))

    def save_start(self, model: StateSpace, errors: dict[int, float], basis: Array | None) -> None:
        """Save the search's best model, its errors by order, and a Galerkin model's basis."""
        arrays = model._asdict() | ({} if basis is None else {"V": basis})
        self._append(_START, orders=list(errors), errors=list(errors.values()), **arrays)

    def saved_start(self) -> tuple[StateSpace, dict[int, float], Array | None] | None:
        """What `save_start` saved after the latest search."""
        if not (records := list(self._records(_START))):
            return None
        latest = records[-1]
        errors = zip(latest["orders"].tolist(), latest["errors"].tolist(), strict=True)
        return _model(latest), dict(errors), latest.get("V")

    def save_step(self, step: Step, model: StateSpace) -> None:
        known = {name: value for name, value in asdict(step).items() if value is not None}
        self._append(_STEP, **known, **model._asdict())

    def saved_steps(self) -> tuple[list[Step], StateSpace | None]:
        """The history so far, and the model after its last step."""
        steps, model = [], None
        for record in self._records(_STEP):
            fields: dict[str, Any] = {name: record.get(name) for name in Step.__dataclass_fields__}
            steps.append(
                Step(**{k: v if v is None or v.ndim else v.item() for k, v in fields.items()})
            )
            model = _model(record)
        return steps, model

    def _scan(self, file: io.BufferedRandom) -> int:
        """Record the positions of the intact records, and return the offset at which they end."""
        end, size = file.tell(), self.path.stat().st_size
        while end + _FRAME.size <= size:
            kind, length, checksum = _FRAME.unpack(file.read(_FRAME.size))
            start = end + _FRAME.size
            if not 0 < length <= size - start or zlib.crc32(kind + file.read(length)) != checksum:
                break
            self._places.append((kind, start, length))
            end = start + length
        return end

    def _records(self, wanted: bytes) -> Iterator[dict[str, Array]]:
        with open(self.path, "rb") as file:
            for kind, start, length in self._places:
                if kind == wanted:
                    file.seek(start)
                    yield dict(np.load(io.BytesIO(file.read(length)), allow_pickle=False))

    def _append(self, kind: bytes, **arrays: Any) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        payload = buffer.getbuffer()
        try:
            with open(self.path, "ab") as file:
                file.write(_FRAME.pack(kind, len(payload), zlib.crc32(payload, zlib.crc32(kind))))
                file.write(payload)
        except OSError as error:
            raise FileError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. "
                "What it already holds can still be resumed."
            ) from error


def _model(record: dict[str, Array]) -> StateSpace:
    return StateSpace(*(record[name] for name in StateSpace._fields))


def _mismatch(header: bytes) -> str:
    if not header.startswith(_MAGIC):
        return "exists and is not a checkpoint, so it is left alone."
    if not header.startswith(b"%s %s " % (_MAGIC, _VERSION)):
        return "is a checkpoint in a newer format than this lqo-sparse reads."
    return "is the checkpoint of another model, or of another order, band, start or method."


def _as_dense_bytes(C: Matrix) -> Iterator[bytes]:
    """Yield what the hash takes of a dense C, one row at a time."""
    yield repr(C.shape).encode()
    for k in range(C.shape[0]):
        yield dense(C[k : k + 1]).tobytes()


def _fingerprint(problem: Problem, job: tuple[Any, ...]) -> bytes:
    digest, system = hashlib.sha256(), problem.system

    def add(part: Any) -> None:
        if isinstance(part, Factored):
            add((part.L, part.weights))
        elif sp.issparse(part):
            add((part.data, part.indices.astype("i8"), part.indptr.astype("i8")))
        elif isinstance(part, tuple):
            for item in part:
                add(item)
        elif isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        elif isinstance(part, Iterator):
            for chunk in part:
                digest.update(chunk)
        else:
            digest.update(repr(part).encode())

    B = system.B * problem.input_scale
    dynamics = (system.A, system.E) if is_viscous(system) else system._structure
    add((dynamics, B, _as_dense_bytes(system._C), system.M, problem.output_weights, job))
    if problem.band and problem.is_on_band:
        add(problem.band._key)
    return digest.hexdigest().encode()
