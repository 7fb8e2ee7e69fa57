"""Private: losses and penalties as plain descriptions, which both solution paths read."""
