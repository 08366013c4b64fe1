"""Reading and writing models, finite-element exports and spectra.

`formats/` has a file or a folder for each file format, and the table that lists them. Three
folders assemble what the formats read, and serve all of them:

- `models/` makes an `LQOSystem` from named variables (`load`), and the reverse (`save`).
- `exports/` makes a structure's matrices from a finite-element export (`read_matrices`).
- `spectra/` makes a `Band` from a table of spectral densities.

`text/` and the files in this folder are the tools that they all share.
"""

from .exports import read_matrices
from .models.loading import load
from .models.saving import save

__all__ = ["load", "read_matrices", "save"]
