"""How much, and for whom: the questions that fits, competing risks and posteriors share."""
