"""The measurement model: abilities from noisy measures, by maximum likelihood."""

REFERENCE = (
    "Rokkanen (2015), Exam Schools, Ability, and the Effects of Affirmative Action: Latent Factor Extrapolation in "
    "the Regression Discontinuity Design. Columbia University Discussion Paper 1415-03."
)
