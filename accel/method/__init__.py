"""What the driver and an accelerator's run say to each other."""
