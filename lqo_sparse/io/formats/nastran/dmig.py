"""Nastran's DMIG cards, in small, large and free field.

However it is laid out, a card is a run of groups of four fields. The first group names the matrix
and the column, and each further one is an entry: grid, component, real and imaginary part. A header
has the column 0, and then the form, the type and a group of options.

Neither library that reads DMIG can be a dependency: pyNastran 1.4.1 requires NumPy 1, and pyYeti
brings pandas and Matplotlib with it.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array
from ...advice import unclear_role
from ...errors import NeedsConversion, Unreadable
from ...labels import Numbering, packed, unpacked
from ...limits import require_count, require_room
from ...sparse import assembled, completed, lacks_last_diagonal_entry
from ...text.chunks import CHUNK, untruncated
from ...text.encoding import opened, plain
from ...text.parsing import Fields, characters, encoded, line_spans
from ..base import FileMatrix, Head
from .bulk import GridCards, bulk_data

DMIG = "Nastran DMIG"
#: These comments head a table of results in a punch file.
RESULTS = re.compile(r"\$(TITLE *=|SUBCASE ID *=|EIGENVECTOR|REAL OUTPUT)")
_DMIG = re.compile(r"^DMIG[ \t*,]", re.I | re.M)
_BULK = re.compile(r"^(\$|BEGIN |CEND|SOL |GRID[ *,]|CORD2|SPOINT|ASET|PARAM|DTI)", re.I | re.M)
_NASTRAN = re.compile(rf"^({RESULTS.pattern}|BEGIN +BULK|CEND\s*$|GRID[ *,]+\d)", re.I | re.M)
_SQUARE, _SYMMETRIC, _BY_LABEL, _BY_NUMBER = 1, 6, 2, 9
_RECTANGULAR = _BY_LABEL, _BY_NUMBER
_COMPLEX = 3, 4
_ROLES = {
    "loss": "K4.*",
    "stiffness": "K.*|.*STIF.*",
    "mass": "M.*|.*MASS.*",
    "damping": "B.*|.*DAMP.*",
}
_NASTRANS_OWN = re.compile(r"(K4?|M|B)2?([A-Z])\2.*|.*(STIF|MASS|DAMP).*")  # as KAAX and B2PP
_RECOVERY = re.compile(r"M(?!ASS)[A-Z]{2,3}\d[A-Z]*")  # such as MUG1T, which gives outputs


def matches(head: Head) -> bool:
    """Return whether there are DMIG cards. In bulk data they may come after any number of grids."""
    if _DMIG.search(head.top):
        return True
    if not _BULK.search(head.top):
        return False
    with opened(head.path) as file:
        part = plain(file.read(CHUNK))
        while not (found := _DMIG.search(part)) and (more := file.read(CHUNK)):
            part = part[-8:] + more  # A card's name may straddle two chunks.
    return bool(found)


def is_other_nastran_file(head: Head) -> bool:
    return bool(_BULK.search(head.top) and _NASTRAN.search(head.text))


def other_nastran_file(head: Head) -> Unreadable:
    held = "results, such as mode shapes" if RESULTS.search(head.text) else "a model"
    return NeedsConversion(
        f"it is a Nastran file with {held}, and no DMIG cards. To punch the matrices, add "
        "PARAM,EXTOUT,DMIGPCH to the bulk data of a normal modes analysis. Then give the "
        ".pch file."
    )


class _Cards(NamedTuple):
    """The first group of each card."""

    names: Array
    grids: Array
    components: Array  #: In a header, this field is the form.
    types: Array  #: Only a header has one.


class _Entries(NamedTuple):
    """The further groups of the cards in one chunk."""

    cards: Array
    rows: Array  #: indices of keys. In a header, the component says whether the values are polar.
    real: Array  #: NaN where it is blank
    imaginary: Array  #: In a header, this field is the number of columns.


@dataclass(frozen=True)
class Punch:
    """The DMIG cards of a file, as a `MatrixCollection`. A matrix is assembled on demand."""

    cards: _Cards
    pieces: list[_Entries]
    keys: Array
    headers: dict[str, int]  #: the index of each matrix's header card
    last: str  #: the matrix with which the file ends, if it ends with one
    grid_cards: GridCards  #: the file's cards about grids

    @cached_property
    def roles(self) -> dict[str, str]:
        """The role of each matrix, from the usual names such as KAAX, MAAX, BAAX and PAX."""
        return {name: self._role(name) for name in self.headers}

    def _role(self, name: str) -> str:
        """Return a matrix's role. One of a rectangular form may be square all the same."""
        role = _usual_role(name)
        if self._form(name) not in _RECTANGULAR:
            return role
        if name.startswith("P"):
            return "loads"
        if _RECOVERY.fullmatch(name):
            return "other"
        if self._form(name) == _BY_NUMBER and not _NASTRANS_OWN.fullmatch(name):
            # Its first letter is weak evidence: BOLT may be a load, and MOMENT an output.
            squares = (other for other in self.headers if self._form(other) not in _RECTANGULAR)
            is_vector = (
                self._columns_of([name]).sum() == 1 and self._options(name).imaginary.sum() <= 1
            )
            if is_vector or (role in ("stiffness", "mass") and role in map(_usual_role, squares)):
                return "other"
        if self._column_keys(name, self._rows([name]), None) is not None:
            return role
        return "unknown" if role in ("damping", "loss") else "other"

    def _form(self, name: str) -> int:
        return int(self.cards.components[self.headers[name]])

    def _columns_of(self, names: list[str]) -> Array:
        """Return which cards are columns of one of these matrices."""
        wanted = self.cards.names[[self.headers[name] for name in names]]
        return np.isin(self.cards.names, wanted) & (self.cards.grids != 0)

    def _options(self, name: str) -> _Entries:
        """Return the second group of a matrix's header."""
        return self._entries(np.arange(len(self.cards.names)) == self.headers[name], True)

    def _rows(self, names: list[str]) -> Array:
        """Return the keys of the rows in which these matrices have entries."""
        own = self._columns_of(names)
        rows = np.concatenate([piece.rows[own[piece.cards]] for piece in self.pieces])
        return self.keys[_occurring(rows, len(self.keys))]

    @cached_property
    def _unknowns(self) -> Array:
        """The keys of the structure's unknowns, as far as this file has them."""
        names = [n for n in self.headers if not _RECOVERY.fullmatch(n)]
        return self._rows([name for name in names if _usual_role(name) in ("stiffness", "mass")])

    def _column_keys(self, name: str, rows: Array, unknowns: Array | None) -> Array | None:
        """Return the unknown of each of a matrix's cards, or None if the matrix is not square.

        The columns of form 9 have numbers, which count the unknowns in their order. If the header
        has NCOL, a card gives its column's number, and otherwise the cards are counted off.
        """
        own, form = self._columns_of([name]), self._form(name)
        heads = packed(self.cards.grids[own], self.cards.components[own])
        if form not in _RECTANGULAR:
            return heads
        every = np.unique(
            np.concatenate([rows, self._unknowns, rows if unknowns is None else unknowns])
        )
        if form == _BY_LABEL:
            return heads if np.isin(heads, every).all() else None
        width = int(self._options(name).imaginary.sum())
        places, count = _columns(heads, width)
        counted_off = count > len(np.unique(heads)) and not _are_numbers(heads, width)
        for keys in every, rows:
            if count == len(keys):
                if not counted_off:
                    return keys[places]
                if np.isin(heads, keys).all():  # then only its labels tell which columns are empty
                    return heads
        return None

    def matrix(self, name: str, square: bool, unknowns: Array | None) -> FileMatrix:
        """Assemble a matrix. `unknowns` are the keys of the stiffness, if that has been read."""
        form, kind = self._form(name), self.cards.types[self.headers[name]]
        if form not in (_SQUARE, _SYMMETRIC, *_RECTANGULAR):
            raise Unreadable(f"{name} has the form {form}, and the known ones are 1, 2, 6 and 9.")
        own = self._columns_of([name])
        _, option, _, width = self._options(name)
        cards, rows, values, imaginary = self._entries(own, kind in _COMPLEX)
        if np.isnan(values).any() or not _occurring(cards, len(own))[own].all():
            raise Unreadable(f"it is truncated or damaged: a column of {name} lacks a value.")
        if imaginary.any():
            polar = unpacked(self.keys[option])[1].any()
            values = (
                values * np.exp(1j * np.radians(imaginary)) if polar else values + 1j * imaginary
            )
        keys, ranks = self.keys[_occurring(rows, len(self.keys))], own.cumsum() - 1
        if not square:
            heads = packed(self.cards.grids[own], self.cards.components[own])
            places, count = _columns(heads, int(width.sum()) if form == _BY_NUMBER else 0)
        elif (named := self._column_keys(name, keys, unknowns)) is not None:
            keys, places = np.unique(np.append(named, keys), return_inverse=True)
            places, count = places[: len(named)], len(keys)
        else:
            raise Unreadable(
                f"{name} has the form {form}, and its columns cannot be matched to the unknowns. "
                "Give it the form 1, with a grid and a component for each column, or the form 9 "
                "with the number of unknowns as NCOL and each column's number as GJ."
            )
        rows = np.searchsorted(keys, self.keys).astype("i4")[rows]
        columns = np.append(places, 0).astype("i4")[ranks][cards]
        X = (
            assembled(values, rows, columns, (len(keys), count))
            if len(keys)
            else sp.csr_array((0, count))
        )
        del cards, rows, columns, values
        if square and name == self.last and len(keys) and lacks_last_diagonal_entry(X):
            raise Unreadable(
                f"it seems truncated: the last unknown of {name} has no diagonal entry. Copy or "
                "export it again. If it is whole, end it with the line 'ENDDATA'."
            )
        X = completed(X) if form == _SYMMETRIC and square else X
        return FileMatrix(
            X,
            DMIG,
            keys,
            may_be_truncated=name == self.last,
            has_own_labels=True,
            read_deck=self.grid_cards.deck,
        )

    def missing_mass(self, path: Path) -> str:
        ended = " Cards after a line ENDDATA are not read."
        return unclear_role(path, list(self.roles), "mass") + ended

    def _entries(self, cards: Array, imaginary: bool) -> _Entries:
        """Return the entries of the chosen cards."""
        masks = [cards[piece.cards] for piece in self.pieces]
        if not imaginary and any(
            p.imaginary[m].any() for p, m in zip(self.pieces, masks, strict=True)
        ):
            raise Unreadable("a matrix has imaginary parts, but its header's type is real.")
        columns = [
            np.concatenate([piece[i][mask] for piece, mask in zip(self.pieces, masks, strict=True)])
            for i in range(3 + imaginary)
        ]
        return _Entries(*columns, *[np.zeros(0)] * (not imaginary))


def read_punch(path: Path) -> Punch:
    """Parse all the DMIG cards of a file."""
    numbering, firsts, pieces, count, inside = Numbering(), [], [], 0, False
    for part in (grid_cards := GridCards()).collecting(untruncated(bulk_data(path)), path):
        if part[-4:].upper().endswith(("\nD", "\nDM", "\nDMI")):
            raise Unreadable("it is truncated: it ends in the name of a card.")
        data = encoded(_plain(part))
        starts, ends, opens, inside = _groups(data, inside)
        fields = Fields(data)
        firsts.append(_cards(data, fields, starts[:, opens], ends[:, opens]))
        cards = (count - 1 + opens.cumsum(dtype="i4"))[~opens]
        numbers = _numbers(fields, starts.compress(~opens, 1), ends.compress(~opens, 1), 2)
        pieces.append(_entries(numbers, cards, numbering))
        count += int(opens.sum())
    keys, places = numbering.finish()
    for piece in pieces:
        piece.rows[:] = places[piece.rows]
    every = _Cards(*map(np.concatenate, zip(*firsts, strict=True)))
    require_count(len(found := np.flatnonzero(every.grids == 0)), "matrices")
    headers = {every.names[card].decode(): int(card) for card in found}
    if len(headers) < len(found):
        raise Unreadable(
            "it has two DMIG headers for one name. If two exports went to one file, delete it and "
            "export it again."
        )
    if lost := np.setdiff1d(every.names, every.names[found]).tolist():
        raise Unreadable(f"it has columns of {lost[0].decode()}, but no DMIG header for it.")
    if not headers:
        raise Unreadable("its DMIG cards all come after the line ENDDATA, which ends the model.")
    return Punch(
        every, pieces, keys, headers, every.names[-1].decode() if inside else "", grid_cards
    )


def _usual_role(name: str) -> str:
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, name)), "unknown")


def _occurring(numbers: Array, count: int) -> Array:
    """Return for each number below `count` whether it occurs."""
    found = np.zeros(count, bool)
    found[numbers] = True
    return found


def _columns(heads: Array, width: int) -> tuple[Array, int]:
    """Return each card's column in a rectangular matrix, and the number of columns.

    The cards' own numbers count if they fit the header, and otherwise their order does.
    """
    require_room((width,))
    if _are_numbers(heads, width):
        return unpacked(heads)[0] - 1, width
    unique, ranks = np.unique(heads, return_inverse=True)
    return ranks, max(width, len(unique))


def _are_numbers(heads: Array, width: int) -> bool:
    """Return whether each column has a GJ of its own, from 1 to NCOL."""
    grids = unpacked(np.unique(heads))[0]
    return len(np.unique(grids)) == len(grids) and bool(((grids >= 1) & (grids <= width)).all())


def _plain(text: str) -> str:
    """Return the text without comments and tabs. A table of results becomes a card to skip."""
    if "$" in text:
        text = re.sub(r"\$.*", "", re.sub(rf"(?m)^{RESULTS.pattern}.*", "RESULTS", text))
    return (text.expandtabs(8) if "\t" in text else text) + "\n"


def _groups(data: Array, inside: bool) -> tuple[Array, Array, Array, bool]:
    """Return the spans of the four fields of each DMIG group, and which groups open a card.

    `inside` is whether the text begins within a DMIG card. The last result is whether it ends
    within one.
    """
    starts, ends = line_spans(data)
    commas = np.flatnonzero(data == ord(","))
    first = np.searchsorted(commas, starts)
    commas = np.append(commas, np.full(10, len(data)))
    free = commas[first] < np.minimum(ends, starts + 10)
    opens = (data[starts] | 0x20) - np.uint8(ord("a")) < 26  # A card begins with a letter.
    stops = np.minimum(np.minimum(ends, starts + 8), commas[first])
    heads = characters(data, starts[opens], stops[opens])
    cards, large = np.frombuffer(heads.tobytes().upper(), "S8"), data[starts] == ord("*")
    large[opens] = cards == b"DMIG*   "
    wanted = np.append(inside, large[opens] | (cards == b"DMIG    "))
    lines = np.flatnonzero(wanted[opens.cumsum()] & (ends > starts))
    beyond = commas[first[lines] + np.where(large[lines], 5, 9)]
    if (free[lines] & (beyond < ends[lines])).any():
        raise Unreadable(
            "a free-field line has over ten fields, or six if large. Continue it below."
        )
    lines = lines.repeat(2 - large[lines])
    second = np.diff(lines, prepend=-1) == 0
    place, width = np.arange(4)[:, None], np.where(large[lines], 16, 8)
    begin = (starts[lines] + 8 + 32 * second) + place * width
    end = begin + width
    if (free := free[lines]).any():
        bounds = commas.take(first[lines] + 4 * second + np.arange(5)[:, None])
        np.copyto(begin, bounds[:-1] + 1, where=free)
        np.copyto(end, bounds[1:], where=free)
    return begin, np.minimum(end, ends[lines], out=end), opens[lines] & ~second, bool(wanted[-1])


def _cards(data: Array, fields: Fields, starts: Array, ends: Array) -> _Cards:
    names = characters(data, starts[0], ends[0])
    names = np.char.strip(np.frombuffer(names.tobytes().upper(), f"S{names.shape[1]}"))
    grids, components, types = _numbers(fields, starts[1:], ends[1:], 3)
    if (grids < 0).any():
        raise Unreadable("it is truncated or damaged: a DMIG card has no column.")
    return _Cards(names, grids, np.maximum(components, 0), types)


def _entries(numbers: list[Array], cards: Array, numbering: Numbering) -> _Entries:
    grids, components, real, imaginary = numbers
    used = (grids >= 0) | (components >= 0) | ~np.isnan(real) | ~np.isnan(imaginary)
    real[grids <= 0] = np.nan
    rows = numbering.add(packed(np.maximum(grids[used], 0), np.maximum(components[used], 0)))
    blank = np.broadcast_to(0.0, len(rows))  # This view takes no memory.
    imaginary = np.nan_to_num(imaginary[used]) if (abs(imaginary) > 0).any() else blank
    return _Entries(cards[used], rows, real[used], imaginary)


def _numbers(fields: Fields, starts: Array, ends: Array, integers: int) -> list[Array]:
    """Parse each field of the groups. A blank is −1 in the first `integers`, and NaN after them."""
    found = [fields.numbers(starts[i], ends[i], i < integers, True) for i in range(len(starts))]
    return [np.fmax(column, -1).astype("i8") for column in found[:integers]] + found[integers:]
