"""Admission lotteries whose losers may leave (Engberg, Epple, Imbrogno, Sieg and Zimmer)."""
