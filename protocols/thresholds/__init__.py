"""The threshold search that the brainstem, steady-state and cortical protocols share."""
