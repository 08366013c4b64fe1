"""One file or folder for each back end. `../base.py` has the contract that they keep."""
