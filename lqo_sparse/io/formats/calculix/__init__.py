"""The matrices that CalculiX exports, and what its log and its input deck add to them."""
