"""The built-in back ends, one module or folder each. `base.py` says how to add one."""
