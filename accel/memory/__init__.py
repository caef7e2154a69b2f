"""What one solve learns of g′, carried to the next as a preconditioner."""
