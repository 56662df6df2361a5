"""`lottery-effects`: the effect of an offer, and of attending, from admission lotteries."""
