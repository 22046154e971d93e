"""Programs built on the platform: offline checks, the conformance run, the simulator, the demo and a local cluster."""
