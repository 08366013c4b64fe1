"""The matrices and loads that Abaqus exports, and what its input deck adds to them."""
