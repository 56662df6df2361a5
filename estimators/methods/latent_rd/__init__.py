"""The method `latent-rd`."""
