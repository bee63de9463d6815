"""What the checks of bad input and faults share. docs/contributing/testing.md describes them."""
