"""What the linear solvers and the minimisers share. It imports from neither."""
