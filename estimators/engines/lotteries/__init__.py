"""Applications to lotteries: students and their risk sets, weighted moments, and bounds on an effect."""
