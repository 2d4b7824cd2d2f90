"""What is to be reached, and how a miss is measured."""
