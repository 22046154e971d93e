"""BSC Section T and Annex T-1 as pure functions: `settle.settle`, `stack.price_stack` and `explain.explain`."""
