"""The kinds of model. Each is a function of the number of states, the traits and a generator.

It reads the traits "band" and "units", adds its own, and returns a `Pair`.
"""

from . import acoustic, circuits, convection, meshes, piezoelectric, ties

KINDS = {
    "heat": meshes.heat,
    "beam": meshes.beam_or_frame,
    "plate": meshes.plate,
    "circuit": circuits.circuit,
    "piezoelectric": piezoelectric.piezoelectric,
    "vibro-acoustic": acoustic.vibro_acoustic,
    "convection": convection.channel,
    "tied": ties.tied_beam,
}
