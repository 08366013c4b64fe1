"""The input deck, job.inp, whose syntax Abaqus and CalculiX share."""
