"""The questions that a paper asks, answered from curves and their uncertainty."""
