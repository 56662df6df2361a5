"""The three designs (section 4.2), each stated as a program for the solver."""
