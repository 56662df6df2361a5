"""`value-added`: an effect for every school, shrunk, and tested against the lotteries where there are any."""
