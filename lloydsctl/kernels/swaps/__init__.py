"""The swap phase of PAM, on distances to the power beta."""
