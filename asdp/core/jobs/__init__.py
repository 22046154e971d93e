"""Work that is done by the clock: the scheduler, the sandbox's clock, clock steps and retention."""
