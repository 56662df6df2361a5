"""What attending a school does, from the experiments that a centralized assignment holds."""
