"""The descriptions in `--help`.

A terminal shows them as they are, and the manual renders them as reStructuredText. So they keep to
80 columns, and use only paragraphs, indented examples and definition lists.
"""

DESCRIPTION = """\
H2-optimal reduction of large sparse models with quadratic outputs.

"lqo-sparse COMMAND --help" lists a command's flags, and "python -m lqo_sparse"
is the same program. Results go to standard output. Warnings go to standard
error as notes, and so does the progress if that is a terminal.
"""

EPILOG = """\
Exit status:
  0 if done, 1 if the method did not converge or a solver failed, 2 for bad
  input, and 130 after Ctrl-C.

Ctrl-C:
  It waits for a running compilation or factorisation, except one by MUMPS.
  A second Ctrl-C exits at once.

JSON:
  With --json, a command prints one object. If it has a model, the keys include
  model, n, m and p (the numbers of states, inputs and outputs), variables (how
  each was read) and left_out. A finite-element export adds inputs, outputs,
  format, files and unknowns. After an error, the only keys are failure (the
  kind of error) and message.
"""

_REDUCTION = """\
The printed summary has these rows, among others.

Reduced:
  From how many states to how many, whether the result is stable, and how it
  was chosen.
H2 error:
  The relative error, over all frequencies or on the band. With tsia it is
  measured only if --plot is given, and then not for --json.
Measured:
  The estimated error of the surrogate on which the H2 error is measured. The
  row is left out if rounding may have spoilt the result.
Search:
  The starts and the orders that were tried. With --max-error, it also gives
  the error of the next lower order that was tried.
Result, or Warning:
  Why the method stopped. It is a warning if the method did not converge, and
  then heads the report too.

The report of --plot shows the responses of both models, in the band's unit if
there is one, and the reduced poles. Its last panel is the convergence history
if tsia took four steps or more, and otherwise the Hankel singular values, which
a band does not have. It also shows the error against the order, with
--max-error as a line. Each marker there is the error of a stable model.

this model:
  The result.
tried by the search:
  The best model that the search found of that order.
partly optimised:
  A short descent from the balanced truncation, or on a band from the model of
  two states fewer.
balanced truncation:
  The balanced truncation of the surrogate. A band has none.

A full search at another order may do better than its marker. The orders go up
to 1.5 times the result's and at least four past it, or on a band six past it.
An error below the result's is drawn only if it is at least 1e-7, and 20 times
the surrogate's own. The markers are computed only for --plot, and take no
factorisation or solve.

Ctrl-C:
  The best model so far is saved. If the file of "-o rom.mat" exists, it is
  kept, and the unfinished model goes to rom-interrupted.mat.

JSON keys:
  method, order, error, output_errors, lower_bound, steady_state_error,
  peak_error, optimality, converged, message, iterations, errors_by_order,
  seconds, solver, stats, band, output and plot.
"""

#: Each command's line in the list of commands, its description, and the text below its flags.
COMMANDS = {
    "demo": (
        "reduce a built-in model with 100,489 states",
        "Reduce a built-in model with 100,489 states, by default to order 16.",
        'It prints and draws the same as reduce: see "lqo-sparse reduce --help".',
    ),
    "reduce": (
        "reduce a model",
        """\
Reduce a model to a given order, or to the smallest order that meets an error.
For example:

  lqo-sparse reduce model.mat --order 20 -o rom.mat

  lqo-sparse reduce model.mat --max-error 1e-4 -o rom.mat --plot report.png
""",
        _REDUCTION,
    ),
    "error": (
        "measure the error of a saved reduced model",
        """\
Print the relative H2 error of a saved reduced model. With no band, and if the
damping is viscous, also print its optimality, which is zero at a stationary
point. The file does not record a band, so repeat the --band, --psd or
--step-times that was given to reduce.
""",
        """\
JSON keys:
  order, error, optimality, residuals and band.
""",
    ),
    "sweep": (
        "compute the response to a sine against frequency",
        """\
Compute the response to a sine of amplitude 1 in each input: the amplitude and
phase of each output's linear part, and the mean of its quadratic part. The
command prints each curve's highest sample, which can miss the top of a narrow
resonance. For example:

  lqo-sparse sweep model.mat --band 0:250Hz --csv curve.csv --plot curve.png
""",
        """\
JSON keys:
  band, columns (the curves, by their headings in the CSV file), csv and plot.
""",
    ),
    "random": (
        "compute each output's mean, variance and rms under noise",
        """\
Print each output's mean, variance and rms under Gaussian noise. The noise has
the spectrum of --psd, or a one-sided density of 2 per Hz on --band. With
--step-times, it has unit variance, and the same power in each decade.
""",
        """\
JSON keys:
  mean, variance, rms, band and csv.
""",
    ),
    "info": (
        "show a model's sizes, structure, frequencies and solver",
        """\
Show how the file was read, the model's sizes and sparsity, its unknowns with
Dirichlet conditions, and the solver that "auto" would pick. For a structure,
also show the lowest natural frequencies. A large structure that is not a
finite-element export gets those only with --modes.
""",
        """\
JSON keys:
  entries, symmetric, mass_matrix, second_order, bandwidth, fixed_unknowns,
  solver, reason and advice. An export adds loads, the number of its load
  vectors that are not zero. A structure adds the following.

massless_unknowns:
  The number of unknowns with a stiffness and an empty row in the mass.
multipliers:
  The number with no mass and no stiffness of their own, as Lagrange
  multipliers have.
rigid_body_modes:
  Their number, up to 200. The text also says how far from zero rounding has
  put them.
frequencies:
  The lowest undamped frequencies in Hz after the rigid-body modes, each as
  often as it is repeated. They are those of the matrices as saved, to a
  relative accuracy of about 1e-8.
frequencies_message:
  Why there are none, as for a stiffness or a mass that is not symmetric or is
  indefinite. If the test for that does not fit in memory, the frequencies are
  given with a warning.
""",
    ),
    "solvers": (
        "show which solvers are installed, and how to get the rest",
        "Show which solvers are installed, and how to get the rest.",
        """\
JSON keys:
  solvers, which lists name, installed, summary and install for each.
""",
    ),
    "compare": (
        "time the solvers on a model",
        """\
Time the same work with each solver, each in a process of its own. The exit
status is 1 only if none succeeds. For example:

  lqo-sparse compare heat:n=2500 --order 8

  lqo-sparse compare plate --work sweep --band 0:250Hz
""",
        """\
JSON keys:
  rows (one for each solver), title, settings, environment, band and format.
  Here format is the version of the study's layout, even for an export.
""",
    ),
}

MUMPS = """\
Use these if one factor is too large for the memory. Each implies --solver
mumps, which under mpiexec or srun uses the ranks that were started.
"""

EXPORTS = """\
MODEL may be any file of an export. It then needs --force, --sense and a
damping, except for info. Repeat the first two, in the order of the inputs and
the outputs. Tables, CSV headings and plots name each of them.

A PLACE is a node and a direction, as in 1171:UY, 1171:2 or -3:ROTZ. Without
labels it is a row number from 0. A fixed place is refused. CalculiX expands a
node of a beam or a shell to several, and the place stands for their mean.
An OUTPUT is one of the following.

PLACE, or velocity:PLACE
  A displacement or a rotation, or its rate.
strain-energy (or energy), kinetic-energy
  Half of q^T K q, or half of v^T M v, for displacements q and velocities v.
mean-square
  The mean of the squared displacement over all nodes, without rotations and
  internal nodes.
mean-square:100-200:UZ,305
  The same over ranges and nodes, each in one direction or in all three.
mean-square:@nodes.txt, or mean-square:@nodes.txt:UZ
  The same over the node numbers in a file, between commas or blanks. One NSET
  keyword line may head the file, also with GENERATE.
"""

VARIABLES = """\
Name the variable for a role if it does not have the usual name, or give
"none" to leave it out.
"""

DAMPING = """\
These add to a structure's damping matrix, or stand in for one.
"""
