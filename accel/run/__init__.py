"""Running a solve: the driver, and around it checkpoints, stages and consensus between ranks."""
