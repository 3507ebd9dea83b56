"""Risk sets, and the engines that sum over them."""
